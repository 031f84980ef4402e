"""Both ends of a delegation's tunnel, and peer messages. Port 3 leads to the neighbour."""

from harness import CLIENT, P4, SERVER, PipelineTest, udp

NEIGHBOUR = 3


def envelope(kind, in_port=0, out_port=0, last=0):
    return bytes.fromhex("02464c0000ff 02464c000000 88b6") + bytes([kind, in_port, out_port, last])


class NeighbourTest(PipelineTest):
    def setUp(self):
        super().setUp()
        self.route(SERVER, 2)
        self.switch.insert("port_roles", {"port": NEIGHBOUR}, "set_role", role=P4.ROLE_SWITCH)


class TunnelsAnAggregateAndFollowsTheAnswer(NeighbourTest):
    def runTest(self):
        self.switch.insert("delegations", {"dst_port": 53}, "detour", priority=1, port=3, failover=0, rule=0)
        frame = bytes(udp(dport=53, size=1400))
        self.assert_forwarded(1, udp(), 2)
        self.assert_forwarded(1, frame, NEIGHBOUR, envelope(P4.KIND_ASK, 1, 0, P4.ROLE_HOST) + frame)
        self.assert_forwarded(NEIGHBOUR, envelope(P4.KIND_ANSWER, 1, 4) + frame, 4, frame)
        self.configure()
        self.assert_forwarded(NEIGHBOUR, envelope(P4.KIND_ANSWER, 1, 0) + frame, 2, frame)


class AnswersOnlyFromTheAskersRules(NeighbourTest):
    def runTest(self):
        def rule(context, dst_port, action, **ports):
            match = {"context": context, "dst_port": dst_port, "in_port": 9}
            self.switch.insert("forward_ternary", match, action, priority=1, rule=0, **ports)

        def ask(dport):
            return envelope(P4.KIND_ASK, 9, 0, P4.ROLE_SWITCH) + bytes(udp(dport=dport))

        def answer(dport, port, last):
            return envelope(P4.KIND_ANSWER, 9, port, last) + bytes(udp(dport=dport))

        rule(NEIGHBOUR, 1, "forward", port=7, failover=8)
        rule(NEIGHBOUR, 2, "drop")
        rule(0, 3, "drop")
        self.assert_dropped(NEIGHBOUR, ask(1), "NOT_HOSTED")
        self.switch.insert("hosted", {"context": NEIGHBOUR}, "serve")
        self.configure()
        self.assert_forwarded(NEIGHBOUR, ask(1), NEIGHBOUR, answer(1, 7, 8))
        self.assert_dropped(NEIGHBOUR, ask(2), "RULE")
        self.assert_forwarded(NEIGHBOUR, ask(3), NEIGHBOUR, answer(3, 0, P4.ROLE_SWITCH))


class AnAnswerKeepsTheOrderOfRulesAndAdmission(NeighbourTest):
    def runTest(self):
        self.switch.insert("qos_classes", {"tos": 128}, "request_admission")
        frame = bytes(udp(tos=128))
        self.assertEqual(self.exchange(NEIGHBOUR, envelope(P4.KIND_ANSWER, 1, 0, P4.ROLE_HOST) + frame), [])
        self.assertEqual(
            [(p.reason, p.port, p.payload) for p in self.packet_ins()], [(P4.REASON_REQUEST, 1, frame)]
        )

        reservation = {"src": CLIENT, "dst": SERVER, "tos": 128, "in_port": 1}
        self.switch.insert("reserved_routes", reservation, "admit", port=2, failover=0, rule=0, profile=1)
        self.switch.set_meter("packet_buckets", 1, 1, 2)
        self.assert_forwarded(NEIGHBOUR, envelope(P4.KIND_ANSWER, 1, 4) + frame, 4, frame)
        self.configure()
        passed = self.exchange(NEIGHBOUR, *[envelope(P4.KIND_ANSWER, 1, 0, P4.ROLE_HOST) + frame] * 30)
        self.assertEqual({port for port, _ in passed}, {2})
        self.assertLess(len(passed), 15)


class PeerFramesCountOnlyFromSwitches(NeighbourTest):
    def runTest(self):
        for kind in (P4.KIND_PEER, P4.KIND_ASK, P4.KIND_ANSWER):
            self.assert_dropped(1, envelope(kind, 1, 2) + bytes(udp()), "FORGED")
        message = envelope(P4.KIND_PEER) + bytes(range(60))
        self.assertEqual(self.exchange(NEIGHBOUR, message), [])
        self.assertEqual(
            [(p.reason, p.port, p.payload) for p in self.packet_ins()], [(P4.REASON_PEER, 3, message)]
        )
