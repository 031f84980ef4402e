import dpkt
import numpy as np
import pytest

from fairlane.model.errors import FairlaneError
from fairlane.model.traffic import Traffic
from fairlane_lab.captures import five_tuple
from fairlane_lab.simulation import HOP_SECONDS, Simulation

LINE = """
hosts: {a: {ip: 10.0.0.1}, b: {ip: 10.0.0.2, ip6: 'fd00::2'}, c: {ip: 'fd00::3'}}
switches: [s1, s2]
links: [{ends: [a, s1]}, {ends: [c, s1]}, {ends: [s1, s2], rate: 10Mbit, delay: 5ms}, {ends: [s2, b]}]
"""
GENTLE = Traffic(src="a", dst="b", rate=800e3)  # 100 frames a second


@pytest.fixture
def sim():
    with Simulation(LINE) as simulation:
        yield simulation


def test_a_raw_frame_crosses_unchanged_in_the_links_time(sim):
    packet = dpkt.ip.IP(src=bytes([10, 0, 0, 1]), dst=bytes([10, 0, 0, 2]), p=17, data=dpkt.udp.UDP())
    frame = (bytes.fromhex("02040a000002 02040a000001 0800") + bytes(packet)).ljust(60, b"\0")
    inbox = sim.capture("b")
    sim.send("a", frame, at=1)
    sim.wait_for(lambda: inbox)
    assert inbox == [(pytest.approx(1.005 + 3 * HOP_SECONDS, abs=1e-8), frame)]


@pytest.mark.parametrize("src", ["a", "c"])
def test_generators_keep_to_their_rate_ports_and_times(sim, src):
    inbox = sim.capture("b")
    traffic = Traffic(src=src, dst="b", rate=800e3, flows=3, src_port=7000, dst_port=9, start=0.5, stop=1.5)
    result = sim.run_traffic([traffic], seconds=2)
    assert result.sent_packets == result.received_packets == pytest.approx(300, abs=1)
    assert result.delivered(0.6, 1.4) == pytest.approx(2.4e6, rel=0.01)
    assert result.offered(0, 0.5) == result.offered(1.5) == 0
    assert result.flows[0].arrivals.delays == pytest.approx(0.005 + 3 * HOP_SECONDS, abs=0.001)
    assert {five_tuple(frame)[2:] for _, frame in inbox} == {(17, port, 9) for port in (7000, 7001, 7002)}


def test_a_cut_shows_as_a_gap_and_a_run_can_be_stopped(sim):
    run = sim.start_traffic([GENTLE], seconds=100)
    sim.sleep(1)
    sim.set_link("s2", "b", up=False)
    sim.sleep(0.3)
    sim.set_link("s2", "b", up=True)
    sim.sleep(0.7)
    (flow,) = run.stop().flows
    assert flow.seconds == pytest.approx(2)
    assert flow.longest_gap == pytest.approx(0.31, abs=0.011)
    assert flow.sent_packets - flow.received_packets == pytest.approx(30, abs=1)


def test_equal_seeds_give_equal_runs():
    def arrivals(seed):
        with Simulation(LINE.replace("delay: 5ms", "loss: 1%"), seed=seed) as sim:
            traffic = [
                Traffic(src="a", dst="b", rate=4e6, flows=4),
                Traffic(src="c", dst="b", protocol="tcp"),
            ]
            inbox = sim.capture("b")
            sim.run_traffic(traffic, seconds=1)
            return inbox

    assert arrivals(7) == arrivals(7) != arrivals(8)


def test_a_command_takes_the_control_channels_round_trip(sim):
    sim.set_control(delay=0.05)
    began = sim.now
    sim.call("drops")
    assert sim.now - began == pytest.approx(0.1, abs=1e-5)


def test_a_restarted_controller_keeps_its_rules_and_loses_no_packet(sim):
    sim.call(
        "add_rule", rule={"name": "no-dns", "match": {"protocol": "udp", "dst_port": 53}, "action": "drop"}
    )
    run = sim.start_traffic([GENTLE, GENTLE.model_copy(update={"dst_port": 53})], seconds=2)
    sim.sleep(0.5)
    sim.kill("controller")
    sim.sleep(0.5)
    sim.restart("controller")
    assert [flow.loss for flow in run.result().flows] == [0, 1]
    assert [switch["pipeline_loads"] for switch in sim.call("switches")] == [0, 0]
    assert sim.call("audit") == []


def test_a_restarted_switch_is_programmed_again(sim):
    sim.sleep(1)
    sim.kill("s2")
    assert sim.run_traffic([GENTLE], seconds=0.2).loss == 1
    sim.restart("s2")
    assert sim.switches["s2"].clock < 0.5
    sim.sleep(0.5)
    assert sim.run_traffic([GENTLE], seconds=0.2).loss == 0
    assert sim.call("audit") == []


def test_a_hung_switch_is_given_up_and_taken_back(sim):
    sim.set_control("s1", hung=True)
    sim.wait_for(lambda: "s1" in sim.coordinator.trouble, step=0.1)
    assert "s2" not in sim.coordinator.trouble
    sim.set_control("s1", hung=False)
    sim.wait_ready()
    assert sim.call("audit") == []


def test_an_exception_in_the_controller_is_raised(sim):
    async def faulty():
        raise KeyError("lost")

    async def start():
        sim.coordinator.spawn(faulty())

    with pytest.raises(KeyError, match="lost"):
        sim.run(start())
        sim.sleep(0.01)


@pytest.mark.parametrize("algorithm", ["reno", "cubic"])
def test_tcp_fills_a_plain_link(algorithm):
    with Simulation(LINE + "fairness: {mode: fifo}") as sim:
        result = sim.run_traffic([Traffic(src="a", dst="b", protocol="tcp", congestion_control=algorithm)], 4)
    assert result.delivered(1) == pytest.approx(10e6, rel=0.02)


def test_reno_follows_the_square_root_law():
    loss, round_trip = 0.005, 0.1
    lossy = LINE.replace("rate: 10Mbit, delay: 5ms", "delay: 50ms")
    with Simulation(lossy) as sim:
        sim.wire("s2", "b").set(loss=loss)
        result = sim.run_traffic(
            [Traffic(src="a", dst="b", protocol="tcp", congestion_control="reno", flows=20)], 15
        )
    mathis = 8000 / round_trip * np.sqrt(1.5 / loss)
    assert result.delivered(5) / 20 == pytest.approx(mathis, rel=0.15)


def test_mistakes_are_named(sim):
    with pytest.raises(FairlaneError, match="no link to 'b'"):
        sim.set_link("s1", "b", up=False)
    with pytest.raises(FairlaneError, match="did you mean 'shares'"):
        sim.call("share")
    with pytest.raises(FairlaneError, match="no model of TCP bbr"):
        sim.run_traffic([Traffic(src="a", dst="b", protocol="tcp", congestion_control="bbr")], 1)
    with pytest.raises(TimeoutError):
        sim.wait_for(lambda: False, timeout=0.01)
