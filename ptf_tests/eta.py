"""The ETA test of OpenQFlow's Algorithm 1, for flows and aggregates.

Most rates here allow one frame in several seconds, so a test's own speed changes no verdict. Where time
must pass, the bounds come from the time that really did.
"""

import time

from flow_reports import FlowStateTest
from flow_state import ports_in_one_set
from harness import CLIENT, CLIENT6, SERVER6, tcp, udp

FRAME = 100
SECOND = 10**6
STARVED = 2**32 - 1


def cost(seconds_per_frame):
    return round(seconds_per_frame * SECOND / FRAME * 2**16)


class EtaTest(FlowStateTest):
    """Frames are 100 bytes, so a cost can say at most 6.5 s for each."""

    def share(self, *, flow=0, aggregate=0, tolerance=0, index=1, priority=0, **key):
        """A share of port 2. Rates are in seconds for each frame, and 0 is no limit."""
        if aggregate:  # one packet with no tolerance, so that the share starts without credit
            terms = {"index": index, "cost": 1, "level": 0, "priority": 0, "tolerance": 0}
            newcomers = self.switch.entry("newcomers", {"port": 2}, "set_share", 0, terms)
            newcomers.insert()
            self.assert_forwarded(3, udp("10.9.9.9"), 2)
            newcomers.delete()
        match = {"port": 2, "aggregate": 0, "src": 0, "dst": 0, "rest": 0} | key
        terms = {"index": index, "cost": cost(aggregate), "level": cost(flow), "priority": priority}
        self.switch.entry("shares", match, "set_share", 0, terms | {"tolerance": tolerance * SECOND}).insert()

    def terms(self, sport, *, weight=1, guarantee=None, ceiling=0, priority=0):
        """The QoS profile of the flows from one source port."""
        terms = {"inverted_weight": round(2**16 / weight), "ceiling": cost(ceiling), "priority": priority}
        terms["guarantee"] = cost(guarantee) if guarantee else STARVED
        self.switch.entry("profiles", {"profile": 1 + sport % 100}, "set_terms", 0, terms).insert()
        self.switch.insert(
            "qos_ternary", {"src_port": sport}, "set_profile", priority=1, profile=1 + sport % 100
        )

    def passing(self, frame, count=20):
        return len(self.exchange(1, *[bytes(frame)] * count))


class Case1DropsWhatRunsAheadOfTheBurstTolerance(EtaTest):
    def runTest(self):
        self.configure(burst_tolerance=19 * SECOND)
        self.share(flow=6)
        self.assertEqual(self.passing(udp()), 4)  # 0, 6, 12 and 18 s ahead; the fifth would be 24
        self.assertEqual(self.drops("FLOW_SHARE"), 16)
        state = self.pull(self.report().slot)
        self.assertEqual((state.packets, state.dropped), (20, 16))
        self.assertEqual(self.passing(udp(sport=7)), 4)
        self.assertEqual(self.passing(udp(sport=8, size=2 * FRAME)), 2)


class Case2KeepsCreditWithinTheTolerance(EtaTest):
    def runTest(self):
        self.configure(burst_tolerance=0, credit_tolerance=1000 * SECOND)
        self.share(flow=0.01)
        start = time.monotonic()
        self.assertEqual(self.passing(udp(), 1), 1)
        time.sleep(0.1)
        passed = self.passing(udp(), 60)
        self.assertTrue(10 <= passed <= (time.monotonic() - start) / 0.01, passed)


class Case3ForfeitsCreditBeyondTheTolerance(EtaTest):
    def runTest(self):
        self.configure(burst_tolerance=0, credit_tolerance=20_000)
        self.share(flow=0.01)
        frame = bytes(udp())
        self.assertEqual(self.passing(frame, 1), 1)
        time.sleep(0.2)
        start = time.monotonic()
        passed = self.passing(frame)
        self.assertTrue(1 <= passed <= 1 + (time.monotonic() - start) / 0.01, passed)


class AnAggregateHoldsAllItsFlowsTogether(EtaTest):
    def runTest(self):
        self.switch.insert("aggregate_masks", {"family": 4}, "mask_key", src=2**128 - 1, dst=0, rest=0)
        self.share(aggregate=6, tolerance=19, src=CLIENT, index=1)
        self.share(aggregate=3, tolerance=16, src="10.0.0.2", index=2)
        for src, index, allowed in ((CLIENT, 1, 4), ("10.0.0.2", 2, 6)):
            self.assertEqual(len(self.exchange(1, *(udp(src, sport=port) for port in range(20)))), allowed)
            counts = [self.switch.counter("share_traffic", 2 * index + lost).packet_count for lost in (0, 1)]
            self.assertEqual(counts, [1 + allowed, 20 - allowed])


class AVlanCanBeTheAggregate(EtaTest):
    def runTest(self):
        self.switch.insert("aggregate_masks", {"family": 4}, "mask_key", src=0, dst=0, rest=0xFFF << 48)
        self.share(aggregate=6, tolerance=19, rest=7 << 48)
        self.assertEqual(len(self.exchange(1, *(udp(f"10.0.1.{n}", vlan=7) for n in range(10)))), 4)
        self.assertEqual(self.passing(udp(vlan=8)), 20)


class AFlowsDropsCostItsAggregateNothing(EtaTest):
    def runTest(self):
        self.configure(burst_tolerance=7 * SECOND)
        self.share(flow=6, aggregate=6, tolerance=25)
        self.assertEqual([self.passing(udp(sport=port)) for port in (1, 2, 3, 4)], [2, 2, 1, 0])


class WeightsGuaranteesCeilingsAndPriorities(EtaTest):
    def runTest(self):
        self.configure(burst_tolerance=12 * SECOND + 1000)
        self.share(flow=6, priority=1)
        self.terms(1, priority=1)
        self.terms(2, priority=1, weight=2)
        self.terms(3, priority=1, guarantee=4)
        self.terms(4, priority=2)
        self.terms(5, priority=2, ceiling=3)
        self.terms(6, priority=0, guarantee=4)
        self.terms(7, priority=0)
        self.assertEqual([self.passing(udp(sport=port)) for port in range(1, 8)], [3, 5, 4, 20, 5, 4, 2])


class AFlowWithoutASlotIsStillPoliced(EtaTest):
    def runTest(self):
        _, (ninth, *others) = ports_in_one_set(9)
        self.assertEqual(len(self.exchange(1, *(udp(sport=port) for port in others))), 8)
        self.share(aggregate=6, tolerance=19)
        self.assertEqual(self.passing(udp(sport=ninth)), 4)


class EcnIsMarkedBeforeAnythingIsDropped(EtaTest):
    def runTest(self):
        self.route(SERVER6, 2)
        self.configure(burst_tolerance=19 * SECOND)
        self.share(flow=6)
        for ends in ((), (CLIENT6, SERVER6)):
            for capable in (1, 2):
                plain, marked = (bytes(udp(*ends, sport=capable, tos=0x20 | ecn)) for ecn in (capable, 3))
                frames = [frame for _, frame in self.exchange(1, *[plain] * 6)]
                self.assertEqual((len(frames), frames[0], frames[-1]), (4, plain, marked))
        self.assertEqual(self.exchange(1, *[udp()] * 6), [(2, bytes(udp()))] * 4)
        self.configure(ecn=0)
        self.assertEqual(self.exchange(1, *[udp(sport=9, tos=2)] * 6), [(2, bytes(udp(sport=9, tos=2)))] * 4)


class TcpHasAToleranceOfItsOwn(EtaTest):
    def runTest(self):
        self.configure(burst_tolerance=7 * SECOND, tcp_tolerance=31 * SECOND, warning_spacing=0)
        self.share(flow=6)
        self.assertEqual((self.passing(udp()), self.passing(tcp())), (2, 6))
