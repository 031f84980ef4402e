"""Frames of every shape: options, fragments, other protocols, and those that are cut short or malformed."""

import random

from flow_reports import FlowStateTest
from harness import CLIENT, CLIENT6, CLIENT_MAC, P4, SERVER, SERVER6, SERVER_MAC, ip, padded, tcp, udp
from scapy.layers.inet import ICMP, UDP, IPOption_NOP, IPOption_Router_Alert, fragment
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment
from scapy.layers.l2 import ARP, Ether

PORTS = UDP(sport=1000, dport=2000)


class IpOptionsDoNotHideThePorts(FlowStateTest):
    def runTest(self):
        slot = self.open_flow(udp()).slot
        for options in ([IPOption_Router_Alert()], [IPOption_NOP()] * 40):
            self.assert_forwarded(1, udp(options=options), 2)
        self.assertEqual(self.pull(slot).packets, 3)


class Ipv6ExtensionsDoNotHideThePorts(FlowStateTest):
    def runTest(self):
        self.route(SERVER6, 2)
        slot = self.open_flow(udp(CLIENT6, SERVER6)).slot
        for extension in (IPv6ExtHdrDestOpt(), IPv6ExtHdrFragment(m=1)):
            self.assert_forwarded(1, padded(ip(CLIENT6, SERVER6) / extension / PORTS, 100), 2)
        self.assertEqual(self.pull(slot).packets, 3)


class LaterFragmentsHaveNoPorts(FlowStateTest):
    def runTest(self):
        # The payload repeats the header, so each fragment begins with what look like the flow's ports.
        first, second, third = fragment(udp(payload=bytes(PORTS) * 30), fragsize=96)
        whole = self.open_flow(first)
        rest = self.open_flow(second)
        self.assertEqual((whole.sport, rest.sport, rest.dport, rest.protocol), (1000, 0, 0, 17))
        self.assert_forwarded(1, third, 2)
        self.assertEqual((self.pull(whole.slot).packets, self.pull(rest.slot).packets), (1, 2))

        self.route(SERVER6, 2)
        later = self.open_flow(ip(CLIENT6, SERVER6) / IPv6ExtHdrFragment(nh=17, offset=8) / bytes(PORTS))
        self.assertEqual((later.family, later.protocol, later.sport, later.dport), (6, 17, 0, 0))


class OtherProtocolsAreFlowsToo(FlowStateTest):
    def runTest(self):
        echo = self.open_flow(padded(ip() / ICMP(), 60))
        self.assertEqual((echo.protocol, echo.sport, echo.dport), (1, 0, 0))
        self.route("100::200:0:9", 2)  # SERVER_MAC
        other = self.open_flow(padded(Ether(src=CLIENT_MAC, dst=SERVER_MAC, type=0x88B5), 60))
        self.assertEqual((other.protocol, other.dport), (P4.PROTOCOL_ETHERNET, 0x88B5))


class NeighboursAreFoundWithoutFlooding(FlowStateTest):
    def runTest(self):
        self.route(SERVER6, 3)
        broadcast = Ether(src=CLIENT_MAC, dst="ff:ff:ff:ff:ff:ff")
        self.assert_forwarded(1, broadcast / ARP(hwsrc=CLIENT_MAC, psrc=CLIENT, pdst=SERVER), 2)
        self.assert_forwarded(1, ip(CLIENT6, "ff02::1:ff00:9") / ICMPv6ND_NS(tgt=SERVER6), 3)
        self.assertEqual(
            self.exchange(1, broadcast / ARP(hwsrc=CLIENT_MAC, psrc=CLIENT, pdst="10.9.9.9")), []
        )


class RuntsTouchNoState(FlowStateTest):
    def runTest(self):
        self.route(SERVER6, 2)
        frames = [udp(size=70), tcp(vlan=5, options=[IPOption_NOP()] * 8), udp(CLIENT6, SERVER6, size=70)]
        before = [self.pull(self.open_flow(frame).slot) for frame in frames]
        # Linux sends nothing shorter than an Ethernet header, or a VLAN tag and two bytes.
        runts = [
            bytes(f)[:length] for f in frames for length in range(20 if f.type == 0x8100 else 14, len(f))
        ]
        self.assertEqual(self.exchange(1, *runts), [])
        self.assertEqual(self.drops("MALFORMED"), len(runts))
        self.assertEqual([self.pull(state.slot) for state in before], before)


class MalformedHeadersTouchNoState(FlowStateTest):
    def runTest(self):
        self.route(SERVER6, 2)
        before = self.pull(self.open_flow(udp()).slot)
        for frame in (
            udp(version=5),
            udp(ihl=4),
            udp(ihl=15, size=60),
            udp(len=2000),
            udp(len=19),
            udp(len=24),  # the ports would be half padding
            udp(CLIENT6, SERVER6, version=4),
            udp(CLIENT6, SERVER6, plen=2000),
            udp(f"::ffff:{CLIENT}", f"::ffff:{SERVER}"),
            ip(CLIENT6, SERVER6) / IPv6ExtHdrDestOpt(len=200) / PORTS,
        ):
            self.assert_dropped(1, frame, "MALFORMED")
        self.assertEqual(self.pull(before.slot), before)


class RandomDamageTouchesNoOtherFlow(FlowStateTest):
    def runTest(self):
        before = self.pull(self.open_flow(udp()).slot)
        self.switch.set_meter("budgets", 3 << 4 | P4.REASON_NEW_FLOW, rate=1, burst=1)
        generator = random.Random(2)
        originals = [bytes(frame) for frame in (udp(), tcp(vlan=3), udp(CLIENT6, SERVER6))]
        sent = []
        for _ in range(200):
            frame = bytearray(generator.choice(originals))
            for _ in range(generator.randint(1, 4)):
                frame[generator.randrange(12, 62)] = generator.randrange(256)
            sent.append(bytes(frame))
        for port, frame in self.exchange(3, *sent):
            self.assertEqual(port, 2)
            self.assertIn(frame, sent)
        self.packet_ins()
        self.switch.packet_out(bytes(60), mode=P4.SEND_PULL, slot=before.slot)
        while (after := self.report()).reason != P4.REASON_PULLED:
            pass
        self.assertEqual(after, before)
