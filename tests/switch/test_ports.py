"""The switch on veths, in a network namespace of its own."""

import contextlib
import socket
import threading

import dpkt
import pytest
from switch.features import CONFIG, Op, Switch, answer, command, replication
from switch.serving import eventually, serving

from fairlane_lab.live.cabling import raise_switch_ports
from fairlane_lab.live.namespaces import new_namespace, run_batch
from fairlane_switch.p4runtime.client import Client
from fairlane_switch.p4runtime.common import DELETE
from fairlane_switch.p4runtime.names import commit

pytestmark = pytest.mark.live


def cable(port):
    run_batch("ip", [f"link add port{port} type veth peer host{port}"])
    raise_switch_ports({f"port{port}": 9000, f"host{port}": 9000})


def plug(port):
    host = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    host.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
    host.bind((f"host{port}", 3))  # ETH_P_ALL
    host.settimeout(30)
    return host


@pytest.fixture
def wired(tmp_path):
    with new_namespace(), contextlib.ExitStack() as stack:
        for port in (1, 2, 3):
            cable(port)
        address = stack.enter_context(
            serving("--no-p4", "--pcap", tmp_path, *(f"-i{n}@port{n}" for n in (1, 2, 3)))
        )
        client = stack.enter_context(contextlib.closing(Client(address, 1)))
        client.lead()
        client.set_pipeline(commit(CONFIG))
        yield Switch(client, None), *(stack.enter_context(plug(port)) for port in (1, 2, 3))


def test_frames_pass_whole_and_are_dumped(wired, tmp_path):
    _, first, second, _ = wired
    frames = [command(0) + bytes(range(200)) * repeats for repeats in (0, 7, 40, 1, 44)]
    for frame in frames:
        first.send(frame)
    assert [second.recv(10_000) for _ in frames] == frames
    # The kernel takes a VLAN tag out of every frame that it receives, so look at what the switch saw.
    tagged = bytes(12) + b"\x81\0\x20\5\x12\x34" + bytes(50)
    first.send(tagged)
    second.recv(100)
    for name in ("port1_in", "port2_out"):
        with (tmp_path / f"{name}.pcap").open("rb") as file:
            assert [frame for _, frame in dpkt.pcap.Reader(file)] == [*frames, tagged]


def test_a_port_survives_going_down_and_being_made_anew(wired):
    _, first, second, _ = wired

    def passes(sender, mark):
        second.settimeout(0.05)
        with contextlib.suppress(OSError):
            sender.send(command(0, mark))
            return second.recv(100) == command(0, mark)

    run_batch("ip", ["link set port1 down", "link set port2 down", "link set port1 up", "link set port2 up"])
    eventually(lambda: passes(first, 1))
    run_batch("ip", ["link delete port1"])
    cable(1)
    with plug(1) as renewed:
        eventually(lambda: passes(renewed, 2))


def test_a_full_qdisc_stalls_no_other_port(wired):
    switch, first, _, third = wired
    run_batch("tc", ["qdisc add dev port2 root tbf rate 8kbit burst 2000 limit 1000000"])
    switch.write(replication("multicast_group", 1, (2, 0), (3, 0)))
    for _ in range(20):  # twice what the qdisc holds, and ten times a default socket buffer
        for _ in range(100):
            first.send(command(Op.MULTICAST, 1) + bytes(1000))
        assert all(len(third.recv(2000)) == 1014 for _ in range(100))


def test_tables_change_while_frames_flow(wired):
    switch, first, second, _ = wired
    switch.write(answer("prefix_table", {"a": (0, 1 << 31)}, 1))
    others = [answer("prefix_table", {"a": (a << 8, 2**32 - 2 ** (a % 9))}, 2) for a in range(300)]

    def churn():
        for _ in range(10):
            switch.write(*others)
            switch.write(*others, kind=DELETE)

    writer, results = threading.Thread(target=churn), set()
    writer.start()
    while writer.is_alive():
        for a in range(100):
            first.send(command(Op.PREFIX, a << 8))
        results.update(second.recv(100)[12] for _ in range(100))
    assert 1 in results and results <= {1, 2}
