"""The forwarding rule tables, misses, failover, and what hosts may not send."""

from harness import CLIENT, CLIENT6, P4, SERVER, SERVER6, PipelineTest, padded, udp
from scapy.layers.l2 import Ether

FLOW = {"src": CLIENT, "dst": SERVER, "protocol": 17, "src_port": 1000, "dst_port": 2000}


def mac(number):
    return number.to_bytes(6).hex(":")


class ExactThenPrefixThenTernaryThenRoutes(PipelineTest):
    def runTest(self):
        def rule(table, match, port, priority=0):
            match = match | {"context": 0}
            return self.switch.insert(
                table, match, "forward", priority=priority, port=port, failover=0, rule=0
            )

        rules = [
            rule("forward_exact", FLOW, 1),
            rule("forward_prefix", {"family": 4, "dst": "10.0.0.0/8"}, 2),
            rule("forward_ternary", {"dst_port": (1500, 2500)}, 3, priority=1),
            self.route(SERVER, 4),
        ]
        for port, entry in enumerate(rules, start=1):
            self.assert_forwarded(1, udp(), port)
            entry.delete()
            self.configure()


class LongestPrefixWinsInBothFamilies(PipelineTest):
    def runTest(self):
        for port, destination in enumerate(["10.0.0.0/8", SERVER, "fd00::/16", SERVER6], start=1):
            self.route(destination, port)
        frames = [udp(dst="10.1.1.1"), udp(), udp(CLIENT6, "fd00::7"), udp(CLIENT6, SERVER6)]
        self.assertEqual(self.exchange(1, *frames), list(enumerate(map(bytes, frames), start=1)))


class DropRule(PipelineTest):
    def runTest(self):
        self.route(SERVER, 2)
        self.switch.insert("forward_ternary", {"context": 0, "dst_port": 53}, "drop", priority=1, rule=1)
        self.assert_forwarded(1, udp(dport=80), 2)
        for _ in range(2):  # from the table, then from flow state
            self.assert_dropped(1, udp(dport=53), "RULE")


class MissGoesToTheControllerUntilThereIsARule(PipelineTest):
    def runTest(self):
        self.assertEqual(self.exchange(3, udp()), [])
        (packet,) = self.packet_ins()
        self.assertEqual((packet.reason, packet.port, packet.payload), (P4.REASON_MISS, 3, bytes(udp())))
        self.route(SERVER, 2)
        self.assert_forwarded(3, udp(), 2)


class OnePortsFloodSpendsOnlyItsOwnBudget(PipelineTest):
    def runTest(self):
        for port in (1, 3):
            self.switch.set_meter("budgets", port << 4 | P4.REASON_MISS, rate=1, burst=5)
        self.exchange(1, *(udp(sport=sport) for sport in range(60)))
        self.exchange(3, udp())
        ports = [packet.port for packet in self.packet_ins()]
        self.assertIn(ports.count(1), range(5, 15))
        self.assertEqual(ports.count(3), 1)
        self.assertEqual(self.drops("BUDGET"), 60 - ports.count(1))


class FailoverPortTakesOverRunningFlows(PipelineTest):
    def runTest(self):
        self.route(SERVER, 2, failover=3)
        self.route("10.0.0.8", 2)
        self.assert_forwarded(1, udp(), 2)
        dead = self.switch.insert("dead_ports", {"port": 2}, "fail_over")
        self.assert_forwarded(1, udp(), 3)
        self.assert_dropped(1, udp(dst="10.0.0.8"), "DEAD_PORT")
        dead.delete()
        self.assert_forwarded(1, udp(), 2)


class HostsCannotForgeOurFramesOrOurClass(PipelineTest):
    def runTest(self):
        self.route(SERVER, 2)
        envelope = Ether(src=mac(P4.QOS_MAC), dst=mac(P4.ENVELOPE_MAC), type=P4.ETHERTYPE_FAIRLANE)
        self.assert_dropped(1, padded(envelope / bytes([P4.KIND_PROBE]), 60), "FORGED")
        claimed, corrected = udp(), udp()
        claimed.src, corrected.src = mac(P4.QOS_MAC), mac(P4.BEST_EFFORT_MAC)
        self.assert_forwarded(1, claimed, 2, corrected)
