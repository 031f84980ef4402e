"""Rules that wait for a token, a trigger flow or a time."""

from harness import CLIENT6, P4, SERVER6, udp
from offset_rules import PacketRuleTest, field

TOKEN, NOTICE = b"0123456789abcdef" * 2, b"fedcba9876543210" * 2
VECTOR = P4.SLOTS // 8
LAST = 1 << P4.SLOTS - 1
EPOCH = 1_700_000_000 * 10**6


def token_frame(token):
    ends = P4.ENVELOPE_MAC.to_bytes(6) + P4.QOS_MAC.to_bytes(6) + P4.ETHERTYPE_FAIRLANE.to_bytes(2)
    return ends + bytes([P4.KIND_TOKEN, 0, 0, 0]) + b"fl1_" + token


def datagram(token, *ends):
    return udp(*ends, dport=P4.TOKEN_PORT, payload=b"fl1_" + token + b"\n", size=0)


class InactiveFlowTest(PacketRuleTest):
    """The flow in the last slot moves port 2000 from switch port 2 to 3."""

    def setUp(self):
        super().setUp()
        self.verdict({"dst_port": 2000, "active": (LAST, LAST)}, port=3)
        self.conditions(any=LAST)
        self.assert_forwarded(1, udp(), 2)

    def conditions(self, **given):
        zeros = dict.fromkeys(("any", "token_met", "trigger_met", "time_met", "switch_time", "wall"), 0)
        self.switch.set_default("conditions", "set_conditions", **zeros | given)

    def token(self, token, *, as_token=0, as_trigger=0, announcement=0):
        parameters = {"as_token": as_token, "as_trigger": as_trigger, "announcement": announcement}
        self.switch.insert("tokens", {"token": token}, "accept_token", **parameters)

    def trigger(self, match, slot, announcement=0):
        parameters = {"slot": slot, "token": NOTICE, "announcement": announcement}
        self.switch.insert("triggers", match | {"triggered": (0, slot)}, "trigger", priority=1, **parameters)

    def query(self, clear=0):
        """The tokens and the triggers that have been seen, and the switch's time."""
        self.outputs()
        self.switch.packet_out(bytes(8) + clear.to_bytes(VECTOR) + bytes(2 * VECTOR), mode=P4.SEND_QUERY)
        answer = self.switch.next_packet_in()
        self.assertEqual(answer.reason, P4.REASON_QUERY)
        seen = answer.payload[8 + VECTOR :]
        return int.from_bytes(seen[:VECTOR]), int.from_bytes(seen[VECTOR:]), answer.time


class TokenActivatesARunningFlow(InactiveFlowTest):
    def runTest(self):
        self.token(TOKEN, as_token=LAST)
        for form in (token_frame, datagram, lambda token: datagram(token, CLIENT6, SERVER6)):
            self.assert_dropped(1, form(TOKEN[:-1] + b"0"), "TOKEN")
            self.assertEqual(
                self.exchange(1, udp(), form(TOKEN), udp()), [(2, bytes(udp())), (3, bytes(udp()))]
            )
            self.assertEqual(self.packet_ins(), [])
            self.assertEqual(self.query()[:2], (LAST, 0))
            self.assertEqual(self.query(clear=LAST)[:2], (0, 0))
        self.assert_forwarded(1, udp(dport=P4.TOKEN_PORT), 2)
        self.assert_forwarded(1, udp(dport=P4.TOKEN_PORT, size=0), 2)


class OnePacketTriggersSeveralFlowsFromTheNextPacketOn(InactiveFlowTest):
    def runTest(self):
        self.trigger(field(42, b"go"), LAST)
        self.trigger({"src_port": 7}, 1)
        self.trigger({"src_port": 8}, 2)
        first = udp(sport=7, payload=b"go")
        self.assertEqual(self.exchange(1, first, first), [(2, bytes(first)), (3, bytes(first))])
        self.assertEqual(self.query()[:2], (0, LAST | 1))


class TimeActivates(InactiveFlowTest):
    def runTest(self):
        hour = 3600 * 10**6
        self.switch.insert("schedule", {"time": (EPOCH + hour, 2**64 - 1)}, "set_due", priority=1, slots=LAST)
        now = self.query()[2]
        # The third comparison was made an hour ago, before the switch's clock wrapped.
        for switch_time, port in ((now, 2), (now + hour, 2), ((now - hour) % 2**48, 3)):
            self.conditions(any=LAST, switch_time=switch_time, wall=EPOCH)
            self.assert_forwarded(1, udp(), port)


class AllConditionsMustHold(InactiveFlowTest):
    def runTest(self):
        self.conditions()
        self.token(TOKEN, as_token=LAST)
        self.trigger({"dst_port": 7001}, LAST)
        self.assertEqual(len(self.exchange(1, token_frame(TOKEN), udp(dport=7001))), 1)
        self.assert_forwarded(1, udp(), 2)
        self.conditions(time_met=LAST)
        self.assert_forwarded(1, udp(), 3)
        self.query(clear=LAST)
        self.assertEqual(self.exchange(1, token_frame(TOKEN), udp()), [(2, bytes(udp()))])


class TellsItsNeighboursOnce(InactiveFlowTest):
    def runTest(self):
        self.switch.set_clone_session(P4.ANNOUNCEMENT_SESSION, [1, 4])
        self.token(TOKEN, announcement=1)
        self.token(NOTICE, as_trigger=LAST, announcement=2)
        self.trigger({"dst_port": 7001}, LAST, announcement=2)
        self.assertEqual(self.exchange(1, datagram(TOKEN)), [(4, token_frame(TOKEN))])
        self.assertEqual(self.exchange(4, token_frame(TOKEN)), [])

        trigger = bytes(udp(dport=7001))
        told = token_frame(NOTICE)
        self.assertEqual(self.exchange(1, trigger), [(1, told), (2, trigger), (4, told)])
        self.assertEqual(self.exchange(1, trigger, told), [(2, trigger)])
