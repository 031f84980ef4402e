"""Crashes, standbys and agents in processes of their own, on real switch processes."""

import os
import signal
import socket
import subprocess
import time
from contextlib import suppress

import pytest

from fairlane.model.errors import FairlaneError
from fairlane.model.loader import dump_network, parse_network
from fairlane.model.traffic import Traffic
from fairlane_lab.live import available_switches, start_lab
from fairlane_lab.live.switches import python_command

pytestmark = pytest.mark.live

NETWORK = parse_network("""
hosts:
  alice: {ip: 10.0.0.1}
  bob: {ip: 10.0.0.2}
  server: {ip: 10.0.0.9}
switches: [s1, s2]
links:
  - {ends: [alice, s1]}
  - {ends: [bob, s1]}
  - {ends: [s1, s2], rate: 2Mbit}
  - {ends: [s2, server]}
""")
FAIRLANE = python_command("fairlane")


def eventually(condition, patience=60):
    deadline = time.monotonic() + patience
    while True:
        with suppress(FairlaneError):
            if condition():
                return
        assert time.monotonic() < deadline
        time.sleep(0.05)


def blocking(port, switch):
    return {"name": f"no-{port}", "switches": [switch], "match": {"dst_port": port}, "action": "drop"}


def passes(lab, port):
    return lab.run_traffic([Traffic(src="alice", dst="server", rate=2e5, dst_port=port)], 0.2).loss < 1


def switches(lab):
    return {row["switch"]: row for row in lab.call("switches")}


@pytest.fixture(scope="module", params=available_switches())
def lab(request):
    with start_lab(NETWORK, request.param) as lab:
        yield lab


def test_a_killed_controller_resumes_without_reloading_or_losing_a_packet(lab):
    lab.call("add_rule", rule=blocking(7001, "s2"))
    run = lab.start_traffic([Traffic(src="alice", dst="server", rate=4e5)], 60)
    eventually(lambda: any(flow["rate"] for flow in lab.call("flows")))
    lab.restart("controller")
    after = switches(lab)
    assert [row["pipeline_loads"] for row in after.values()] == [0, 0]
    assert after["s2"]["updates_written"] == 0
    assert run.stop().loss == 0
    assert lab.call("audit") == []
    assert not passes(lab, 7001)


def test_a_hung_switch_delays_no_other_and_gets_its_rules_back_after_a_restart(lab):
    lab.call("add_rule", rule=blocking(7002, "s2"))
    lab.signal("s2", signal.SIGSTOP)
    try:
        before = switches(lab)["s1"]["updates_written"]
        lab.call("add_rule", rule=blocking(7003, "s1"))
        now = switches(lab)
        assert now["s1"]["updates_written"] > before
        assert now["s2"]["state"] == "ready"  # so the change did not wait for s2 to time out
    finally:
        lab.restart("s2")
    eventually(lambda: lab.call("audit") == [])
    assert (passes(lab, 7002), passes(lab, 7003), passes(lab, 7004)) == (False, False, True)


def test_a_standby_takes_over_and_a_deposed_controller_stops(lab, tmp_path):
    lab.call("add_rule", rule=blocking(7005, "s1"))
    first = lab.call("status")["pid"]
    lab.launch("standby", [*lab.record.commands["controller"], "--standby"])
    eventually(lambda: "standing by" in lab.log("standby").read_text())
    assert lab.call("status")["pid"] == first
    lab.kill("controller")
    eventually(lambda: lab.call("status")["ready"])
    assert lab.call("status")["pid"] == lab.pid("standby")
    assert "no-7005" in [rule["name"] for rule in lab.call("rules")]

    # A controller from elsewhere wins the election while this one still runs.
    with lab.inside():
        environment = os.environ | {"FAIRLANE_RUN_DIR": str(tmp_path)}
        rival = subprocess.Popen([*FAIRLANE, "serve", lab.record.network_file], env=environment)
    try:
        eventually(lambda: "has become the primary" in lab.log("standby").read_text())
        with pytest.raises(FairlaneError, match="no controller is running"):
            lab.call("add_rule", rule=blocking(7006, "s1"))
    finally:
        rival.kill()
        rival.wait()
        lab.restart("controller")


def test_agents_in_another_namespace_share_fairly_while_the_coordinator_is_down(tmp_path):
    remote = NETWORK.changed(
        switches={"s1": {"agent": "10.255.0.1:50151"}, "s2": {"agent": "10.255.0.1:50152"}}
    )
    file = tmp_path / "remote.yaml"
    file.write_text(dump_network(remote))
    with start_lab(NETWORK, "embedded", controller=False) as lab:
        # The coordinator lives in the server's namespace, on a management link of its own.
        for node, script in {
            "s1": f"ip link add near type veth peer name far netns {lab.record.nodes['server']};"
            "ip address add 10.255.0.1/30 dev near; ip link set near up",
            "server": "ip address add 10.255.0.2/30 dev far; ip link set far up",
        }.items():
            assert lab.run(node, ["sh", "-ec", script]).returncode == 0
        with lab.inside("server"), pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", 50051))  # it cannot reach the switches itself
        lab.launch("agents", [*FAIRLANE, "agent", str(file)])
        in_server = ["mnexec", "-a", str(lab.record.nodes["server"])]
        lab.launch("controller", [*in_server, *FAIRLANE, "serve", str(file)])
        lab.wait_ready()
        lab.call("add_rule", rule=blocking(7000, "s2"))
        lab.call("set_terms", name="alice", weight=3)
        lab.kill("controller")

        floods = [Traffic(src=name, dst="server", rate=3e6) for name in ("alice", "bob")]
        alice, bob = lab.run_traffic(floods, 2.5).flows
        assert 2.2 < alice.delivered(1) / bob.delivered(1) < 4

        lab.kill("agents")
        lab.launch("agents")
        lab.restart("controller")
        assert lab.call("audit") == []
        assert (passes(lab, 7000), passes(lab, 7001)) == (False, True)
