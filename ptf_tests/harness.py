"""What every PTF test starts from: a freshly loaded pipeline on a switch with ports 1 to 4.

    class DropsByRule(PipelineTest):
        def runTest(self):
            self.route(SERVER, 2)
            self.switch.insert("forward_ternary", {"context": 0, "dst_port": 53}, "drop", priority=1, rule=1)
            self.assert_forwarded(1, udp(dport=80), 2)
            self.assert_dropped(1, udp(dport=53), "RULE")

Run it with `make test-ptf TESTS=module.DropsByRule`. No check waits out a timeout: a marker frame that
follows the test's own shows when the switch has dealt with them.
"""

import re
import threading
from types import SimpleNamespace

import ptf
from ptf import testutils
from ptf.base_tests import BaseTest
from runtime import COMPILED, PATIENCE, Runtime
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1Q, Ether

PORTS = (1, 2, 3, 4)
CLIENT, SERVER = "10.0.0.1", "10.0.0.9"
CLIENT6, SERVER6 = "fd00::1", "fd00::9"
CLIENT_MAC, SERVER_MAC = "02:00:00:00:00:01", "02:00:00:00:00:09"

_CONSTANT = re.compile(r"^(?:const \S+ (\w+) = |#define (\w+) )(0x[0-9a-f]+|\d+)\b", re.MULTILINE)
P4 = SimpleNamespace(
    **{
        constant or macro: int(value, 0)
        for source in COMPILED.parent.rglob("*.p4")
        for constant, macro, value in _CONSTANT.findall(source.read_text())
    }
)
"""The sources' plain constants, such as `P4.REASON_MISS` and `P4.CPU_PORT`."""

_MARKER_PORT = 254
_MARKER_ADDRESS = "192.0.2.254"
# ARP makes no flow state.
_MARKER = bytes(
    Ether(src=CLIENT_MAC, dst=SERVER_MAC) / ARP(hwsrc=CLIENT_MAC, psrc=_MARKER_ADDRESS, pdst=_MARKER_ADDRESS)
).ljust(60, b"\0")


def ip(src=CLIENT, dst=SERVER, *, tos=0, vlan=None, **fields):
    """Ethernet, perhaps a VLAN tag, and IPv4 or IPv6 as the addresses say."""
    frame = Ether(src=CLIENT_MAC, dst=SERVER_MAC)
    if vlan is not None:
        frame /= Dot1Q(vlan=vlan)
    return frame / (
        IPv6(src=src, dst=dst, tc=tos, **fields) if ":" in dst else IP(src=src, dst=dst, tos=tos, **fields)
    )


def udp(src=CLIENT, dst=SERVER, *, sport=1000, dport=2000, size=100, payload=b"", **fields):
    """A frame of at least `size` bytes."""
    return padded(ip(src, dst, **fields) / UDP(sport=sport, dport=dport) / payload, size)


def tcp(src=CLIENT, dst=SERVER, *, sport=1000, dport=2000, size=100, payload=b"", **fields):
    return padded(ip(src, dst, **fields) / TCP(sport=sport, dport=dport, flags="A") / payload, size)


def padded(frame, size):
    return frame / bytes(max(0, size - len(frame)))


class PipelineTest(BaseTest):
    """`self.switch` is a `Runtime`. `self.switch_kind` is "bmv2" or "embedded"."""

    switch = None

    def setUp(self):
        super().setUp()
        if PipelineTest.switch is None:
            PipelineTest.switch = Runtime(testutils.test_param_get("address"))
            threading.Thread(target=self._close_at_exit).start()
        self.switch_kind = testutils.test_param_get("switch")
        self.switch.load_pipeline()
        self.switch.forget_messages()
        self.dataplane = ptf.dataplane_instance
        self.dataplane.flush()
        self._entered = set()
        self._settings = None
        marker = {"context": 0, "src": _MARKER_ADDRESS, "dst": _MARKER_ADDRESS, "protocol": P4.PROTOCOL_ARP}
        marker |= {"src_port": 0, "dst_port": 0}
        self.switch.insert("forward_exact", marker, "forward", port=_MARKER_PORT, failover=0, rule=0)

    def route(self, destination, port, *, failover=0, rule=0):
        return self.switch.insert(
            "routes", {"dst": destination}, "forward", port=port, failover=failover, rule=rule
        )

    def configure(self, **changes):
        """Changes some of `settings`, and starts a new generation so that running flows see new rules."""
        if self._settings is None:
            table = next(table for table in self.switch.p4info.tables if table.preamble.alias == "settings")
            initial = table.initial_default_action
            action = next(a for a in self.switch.p4info.actions if a.preamble.id == initial.action_id)
            names = {parameter.id: parameter.name for parameter in action.params}
            self._settings = {names[a.param_id]: int.from_bytes(a.value) for a in initial.arguments}
        self._settings |= {"generation": (self._settings["generation"] + 1) % 2**32} | changes
        self.switch.set_default("settings", "configure", **self._settings)

    def send(self, port, *frames):
        for frame in frames:
            self.dataplane.send(0, port, bytes(frame))
        self._entered.add(port)

    def outputs(self):
        """Waits until the switch has dealt with all that was sent. Returns each (port, frame) that left it
        since the last call, in order for each port."""
        self._wait_for_ingress()
        for port in PORTS:
            self.switch.packet_out(_MARKER, mode=P4.SEND_DIRECT, port=port)
        return [(port, frame) for port in PORTS for frame in iter(lambda p=port: self._receive(p), _MARKER)]

    def exchange(self, port, *frames):
        self.send(port, *frames)
        return self.outputs()

    def packet_ins(self):
        """Like `outputs`, for the controller. Each has `payload`, `reason`, `port`, `rule` and `time`."""
        self._wait_for_ingress()
        self.switch.packet_out(bytes(32) + _MARKER, mode=P4.SEND_DIRECT, port=P4.CPU_PORT)
        packets = []
        while not (packet := self.switch.next_packet_in()).payload.endswith(_MARKER):
            packets.append(packet)
        return packets

    def drops(self, reason):
        """How many packets were dropped for a reason, such as "RULE" for DROP_RULE."""
        self._wait_for_ingress()
        return self.switch.counter("drops", getattr(P4, f"DROP_{reason}")).packet_count

    def assert_forwarded(self, in_port, frame, out_port, expected=None):
        """The frame leaves once, as `expected` or else unchanged, and nothing else does."""
        self.assertEqual(self.exchange(in_port, frame), [(out_port, bytes(expected or frame))])

    def assert_dropped(self, in_port, frame, reason):
        before = self.drops(reason)
        self.assertEqual(self.exchange(in_port, frame), [])
        self.assertEqual(self.drops(reason), before + 1, f"it was not counted as DROP_{reason}")

    def _wait_for_ingress(self):
        while self._entered:
            self.dataplane.send(0, self._entered.pop(), _MARKER)
            self._receive(_MARKER_PORT)

    def _receive(self, port):
        result = self.dataplane.poll(port_number=port, timeout=PATIENCE)
        self.assertIsInstance(result, self.dataplane.PollSuccess, f"no marker came out of port {port}")
        return result.packet

    @staticmethod
    def _close_at_exit():
        # p4runtime-shell's thread would keep Python from exiting, and atexit runs only after it.
        threading.main_thread().join()
        PipelineTest.switch.close()
