"""Rules that match and rewrite bytes at an offset."""

from random import Random

from harness import CLIENT6, P4, SERVER, SERVER6, PipelineTest, ip, padded, tcp, udp
from ptf import testutils
from runtime import PATIENCE
from scapy.layers.inet import TCP, IPOption_NOP
from scapy.layers.inet6 import IPv6ExtHdrDestOpt
from scapy.layers.l2 import Ether

LONGEST = 2**32 - 1


def at(offset, data):
    """The bytes at their place in the window."""
    return int.from_bytes((bytes(offset) + data).ljust(P4.WINDOW_BYTES, b"\0"))


def field(offset, value, mask=None):
    mask = mask or b"\xff" * len(value)
    return {"window": (at(offset, value), at(offset, mask)), "length": (offset + len(value), LONGEST)}


def raw(size, ether_type=0x88B5):
    return bytes(padded(Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:09", type=ether_type), size))


class PacketRuleTest(PipelineTest):
    def setUp(self):
        super().setUp()
        self.route(SERVER, 2)
        self.route(SERVER6, 2)
        self.configure(packet_rules=0xFF)
        self.switch.insert("packet_verdicts", {"src": "192.0.2.0/24"}, "defer", priority=99)  # the markers

    def verdict(self, match, verdict="FORWARD", *, port=0, priority=1, rewrites=0, rule=1):
        parameters = {"verdict": getattr(P4, f"VERDICT_{verdict}"), "port": port, "failover": 0}
        parameters |= {"rule": rule, "rewrites": rewrites}
        return self.switch.insert("packet_verdicts", match, "choose_verdict", priority=priority, **parameters)


class TcpHeaderWithAFieldBeforeItsPorts(PacketRuleTest):
    """The paper's scenario: a tenant id of four bytes has pushed the ports along."""

    def runTest(self):
        def segment(tenant, dport, **fields):
            return ip(proto=6, **fields) / (tenant.to_bytes(4) + bytes(TCP(dport=dport, chksum=0)))

        for l4 in (34, 38):
            wanted = field(l4, bytes.fromhex("0000000700000050"), bytes.fromhex("ffffffff0000ffff"))
            self.verdict(wanted | {"l4": l4, "protocol": 6}, port=3)
        self.assert_forwarded(1, segment(7, 80), 3)
        self.assert_forwarded(1, segment(7, 80, options=[IPOption_NOP()] * 4), 3)
        self.assert_forwarded(1, segment(7, 80, vlan=5), 3)
        self.assert_forwarded(1, segment(7, 81), 2)
        self.assert_forwarded(1, segment(8, 80), 2)
        self.assert_forwarded(1, tcp(dport=80), 2)


class PacketsOfOneFlowGetDifferentVerdicts(PacketRuleTest):
    def runTest(self):
        self.verdict(field(42, b"\xbe\x00", b"\xff\x00"), "DROP")
        self.verdict(field(42, b"\xca"), "CONTROLLER", rule=2)
        for size in (60, 128, 1514):
            self.assert_forwarded(1, udp(payload=b"\xbf\xef", size=size), 2)
            self.assert_dropped(1, udp(payload=b"\xbe\xef", size=size), "RULE")
            self.assert_forwarded(1, udp(size=size), 2)
        self.send(4, udp(payload=b"\xca"))
        (packet,) = self.packet_ins()
        self.assertEqual((packet.payload, packet.port, packet.rule), (bytes(udp(payload=b"\xca")), 4, 2))
        self.assertGreater(packet.time, 0)


class ZeroPastTheEndDoesNotMatch(PacketRuleTest):
    def runTest(self):
        self.verdict({"length": (14, LONGEST)}, port=2)
        for offset in (15, 59, 127):
            rule = self.verdict(field(offset, b"\0"), port=3, priority=2)
            self.assert_forwarded(1, raw(offset), 2)
            self.assert_forwarded(1, raw(offset + 1), 3)
            rule.delete()


class RandomRulesAgreeWithAByteComparison(PacketRuleTest):
    def runTest(self):
        random, rules = Random(1), []
        self.verdict({"length": (14, LONGEST)}, port=4)
        for priority in range(20, 1, -1):
            offset, mask = random.randrange(14, 127), bytes([1 << random.randrange(8), 0x81])
            value = bytes(byte & random.randrange(256) for byte in mask)
            rules.append((offset, value, mask, 2 + priority % 2))
            self.verdict(field(offset, value, mask), port=rules[-1][3], priority=priority)

        def port_for(frame):
            for offset, value, mask, port in rules:
                if bytes(a & b for a, b in zip(frame[offset:], mask, strict=False)) == value:
                    return port
            return 4

        # Random bytes after an IP EtherType are malformed, which a byte comparison does not mind.
        types = (0x0800, 0x86DD, 0x8100, 0x0806, 0x88B5)
        frames = [raw(14, random.choice(types)) + random.randbytes(size) for size in range(4, 130)]
        frames = [frame for frame in frames if frame[12:14] != b"\x81\0" or len(frame) > 20]
        for start in range(0, len(frames), 32):
            some = frames[start : start + 32]
            self.assertCountEqual(self.exchange(1, *some), [(port_for(frame), frame) for frame in some])


class FindsTheTransportHeader(PacketRuleTest):
    def runTest(self):
        self.verdict({"l3": 14, "l4": 62}, port=3)
        self.verdict({"l3": 18, "l4": (0, 0xFF)}, port=4)
        self.assert_forwarded(1, ip(CLIENT6, SERVER6) / IPv6ExtHdrDestOpt() / TCP(), 3)
        self.assert_forwarded(1, tcp(CLIENT6, SERVER6), 2)
        self.assert_forwarded(1, udp(vlan=1, frag=10), 4)
        self.assert_forwarded(1, udp(vlan=1), 2)


class OrdinaryRulesCanOutrank(PacketRuleTest):
    def runTest(self):
        self.verdict(field(42, b"\xbe"), port=3)
        self.switch.insert("packet_verdicts", {"dst_port": 53}, "defer", priority=2)
        self.assert_forwarded(1, udp(payload=b"\xbe", dport=53), 2)
        self.assert_forwarded(1, udp(payload=b"\xbe"), 3)


class ProfileHoldsOnlyTheChosenPackets(PacketRuleTest):
    """Malformed frames that a rule forwards are policed like any others."""

    def runTest(self):
        self.switch.set_meter("packet_buckets", 5, rate=1, burst=2)
        self.switch.insert("packet_profiles", field(42, b"\xbe"), "choose_profile", priority=1, profile=5)
        self.verdict(field(42, b"\xbe"), port=3)
        marked, plain = udp(payload=b"\xbe", len=999), udp()
        ports = [port for port, _ in self.exchange(1, *[marked, plain] * 20)]
        self.assertEqual(ports.count(2), 20)
        self.assertIn(ports.count(3), range(2, 10))
        self.assert_dropped(1, udp(len=999), "MALFORMED")


class SetsTheClass(PacketRuleTest):
    def runTest(self):
        self.switch.insert("packet_classes", field(70, b"\0"), "choose_class", priority=1, tos=128)
        self.verdict(field(70, b"\0") | {"tos": 0x20}, port=3)
        for ends in ((), (CLIENT6, SERVER6)):
            self.assert_forwarded(1, udp(*ends, tos=0x21), 3, udp(*ends, tos=0x81))
            self.assert_forwarded(1, udp(*ends, size=70), 2)


class RewritesBytesAndMendsChecksums(PacketRuleTest):
    def runTest(self):
        def mend(table, match, covered, place, may_be_absent):
            parameters = {"covered": covered, "place": at(place, b"\xff\xff"), "may_be_absent": may_be_absent}
            self.switch.insert(table, {"l3": 14, "ihl": 5} | match, "mend", **parameters)

        mend("header_checksums", {}, at(14, b"\xff" * 10 + b"\0\0" + b"\xff" * 8), 24, 0)
        covered = at(26, b"\xff" * 14 + b"\0\0" + b"\xff" * 86)
        mend("transport_checksums", {"l4": 34, "protocol": 17}, covered, 40, 1)
        mask, value = at(33, b"\xff") | at(43, b"\xff"), at(33, b"\x08") | at(43, b"\x77")
        match = {"rule": 1, "length": (44, LONGEST)}
        self.switch.insert(
            "rewrites", match, "write_bytes", priority=1, mask=mask, value=value, mend_checksums=1
        )
        self.verdict({"protocol": 17}, port=3, rewrites=1)

        tail = Random(2).randbytes(1400)
        pairs = [
            (udp(payload=b"ab" + tail[:n], size=0), udp(dst="10.0.0.8", payload=b"a\x77" + tail[:n], size=0))
            for n in (0, 1, 16, 33, 83, 84, 85, 1400)
        ]
        unsummed = udp(payload=b"ab"), udp(dst="10.0.0.8", payload=b"a\x77")
        for frame in unsummed:
            frame["UDP"].chksum = 0
        too_short = udp(payload=b"a", size=0)
        for sent, expected in [*pairs, unsummed, (too_short, too_short)]:
            self.send(1, sent)
            # A marker could overtake a frame that recirculates.
            self.assertEqual(testutils.dp_poll(self, port_number=3, timeout=PATIENCE).packet, bytes(expected))
        self.assertEqual(self.outputs(), [])
