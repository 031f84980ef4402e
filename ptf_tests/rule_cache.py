"""Misses in the rule cache: the frame goes on, and a copy tells the controller."""

from harness import CLIENT, CLIENT6, P4, SERVER, SERVER6, PipelineTest, udp
from runtime import address

FLOW = {"src": CLIENT, "dst": SERVER, "protocol": 17, "src_port": 1000, "dst_port": 2000}


class CacheTest(PipelineTest):
    def setUp(self):
        super().setUp()
        self.route(SERVER, 2)
        self.route(SERVER6, 2)
        self.switch.set_clone_session(P4.MISS_SESSION, [P4.CPU_PORT])
        for family in (4, 6):
            self.switch.insert("cached_families", {"family": family}, "report_miss")

    def cache(self):
        self.switch.insert("flow_routes", FLOW, "forward_cached", port=2, failover=0, rule=7)


class MissesUntilThereIsAnEntry(CacheTest):
    def runTest(self):
        for src, dst in ((CLIENT, SERVER), (CLIENT6, SERVER6)):
            frame = udp(src, dst)
            key = address(src).to_bytes(16) + address(dst).to_bytes(16) + bytes.fromhex("11 03e8 07d0")
            for _ in range(2):
                self.assert_forwarded(1, frame, 2)
                copies = [(packet.reason, packet.payload) for packet in self.packet_ins()]
                self.assertEqual(copies, [(P4.REASON_UNCACHED, key + bytes(frame))])
        self.cache()
        for _ in range(3):
            self.assert_forwarded(1, udp(), 2)
        self.assertEqual(self.packet_ins(), [])
        # Flow state served the last two.
        self.assertEqual(self.switch.counter("rule_activity", 7).packet_count, 3)


class LosesNothingPastTheBudget(CacheTest):
    def runTest(self):
        self.switch.set_meter("budgets", 1 << 4 | P4.REASON_UNCACHED, 1, 2)
        frames = [bytes(udp(sport=port)) for port in range(1, 31)]
        self.assertEqual(self.exchange(1, *frames), [(2, frame) for frame in frames])
        self.assertLess(len(self.packet_ins()), 15)


class AnEntryDoesNotSpareAdmission(CacheTest):
    def runTest(self):
        self.cache()
        self.switch.insert("qos_classes", {"tos": 128}, "request_admission")
        self.assertEqual(self.exchange(1, udp(tos=128)), [])
        self.assertEqual([packet.reason for packet in self.packet_ins()], [P4.REASON_REQUEST])
