"""Flow state: creation, caching, counting, expiry, collisions and full sets."""

import itertools
import time
from collections import defaultdict

from flow_reports import FlowStateTest, flow_hash
from harness import CLIENT, CLIENT6, P4, SERVER, SERVER6, tcp, udp
from runtime import address


def ports_in_one_set(count):
    """Source ports whose flows fall into one set, each with a tag of its own."""
    sets = defaultdict(dict)
    for sport in range(1, 65536):
        index, tag = flow_hash(sport)
        sets[index][tag] = sport
        if len(sets[index]) == count:
            return index, list(sets[index].values())
    raise AssertionError("no set has so many")


def flows_with_one_tag():
    """Two flows that agree in both set and tag."""
    seen = {}
    for dport, sport in itertools.product(range(1, 65536, 251), range(1, 65536, 7)):
        if other := seen.get(place := flow_hash(sport, dport=dport)):
            return other, {"sport": sport, "dport": dport}
        seen[place] = {"sport": sport, "dport": dport}
    raise AssertionError("no two flows collide")


class FirstPacketCreatesState(FlowStateTest):
    def runTest(self):
        new = self.open_flow(udp(size=100))
        self.assertEqual((new.src, new.dst), (address(CLIENT), address(SERVER)))
        self.assertEqual((new.protocol, new.sport, new.dport, new.port), (17, 1000, 2000, 2))
        self.assertEqual(new.slot // 8, flow_hash(1000)[0])
        self.assertEqual(len(self.exchange(1, udp(size=200), udp(size=1514))), 2)
        state = self.pull(new.slot)
        self.assertEqual((state.packets, state.bytes, state.dropped), (3, 1814, 0))
        self.assertEqual(self.switch.counter("rule_activity", 1).packet_count, 3)
        self.assertEqual(self.packet_ins(), [])


class EveryKeyFieldMakesAnotherFlow(FlowStateTest):
    def runTest(self):
        self.route("10.0.0.8", 2)
        self.route(SERVER6, 2)
        frames = [udp(), tcp(), udp(src="10.0.0.2"), udp(dst="10.0.0.8"), udp(sport=1), udp(dport=1)]
        frames += [udp(tos=32), udp(vlan=7), udp(CLIENT6, SERVER6), udp("fd01::1", SERVER6)]
        slots = [self.open_flow(frame).slot for frame in frames] + [self.open_flow(udp(), in_port=3).slot]
        self.assertEqual(len(set(slots)), len(slots))
        self.assert_forwarded(1, udp(tos=2), 2)  # the ECN bits are not part of the key
        self.assertEqual(self.pull(slots[0]).packets, 2)


class RuleChangeReachesARunningFlow(FlowStateTest):
    def runTest(self):
        self.configure(generation=2**32 - 1)
        slot = self.open_flow(udp()).slot
        self.switch.modify("routes", {"dst": SERVER}, "forward", port=3, failover=0, rule=1)
        self.assert_forwarded(1, udp(), 2)  # from flow state: the tables are not searched
        self.configure(generation=0)  # the generation number wraps
        self.assert_forwarded(1, udp(), 3)
        self.assertEqual(self.pull(slot).packets, 3)


class IdleStateExpires(FlowStateTest):
    def runTest(self):
        slot = self.open_flow(udp()).slot
        self.assert_forwarded(1, udp(), 2)
        self.configure(flow_timeout=20_000)
        time.sleep(0.03)
        self.assertEqual(self.open_flow(udp(size=300)).bytes, 300)
        self.assertEqual(self.pull(slot).packets, 1)


class RunningFlowsReportPeriodically(FlowStateTest):
    def runTest(self):
        slot = self.open_flow(udp()).slot
        self.configure(report_interval=20_000)
        time.sleep(0.03)
        self.assert_forwarded(1, udp(), 2)
        report = self.report()
        self.assertEqual((report.reason, report.slot, report.bytes), (P4.REASON_PERIODIC, slot, 200))


class FlowsOfOneSetKeepTheirOwnState(FlowStateTest):
    def runTest(self):
        index, sports = ports_in_one_set(8)
        slots = [self.open_flow(udp(sport=sport)).slot for sport in sports]
        self.assertEqual(sorted(slots), list(range(8 * index, 8 * index + 8)))
        self.exchange(1, *(udp(sport=sport) for extra, sport in enumerate(sports) for _ in range(extra)))
        states = [self.pull(slot) for slot in slots]
        self.assertEqual([(s.sport, s.packets) for s in states], list(zip(sports, range(1, 9), strict=True)))


class FlowsWithOneTagShareNothing(FlowStateTest):
    def runTest(self):
        first, second = flows_with_one_tag()
        match = {"context": 0, "src_port": second["sport"], "dst_port": second["dport"]}
        self.switch.insert("forward_ternary", match, "forward", priority=1, port=3, failover=0, rule=2)
        slot = self.open_flow(udp(**first)).slot
        for _ in range(2):
            self.assert_forwarded(1, udp(**second), 3)
            self.assert_forwarded(1, udp(**first), 2)
        state = self.pull(slot)
        self.assertEqual((state.sport, state.dport, state.packets), (first["sport"], first["dport"], 3))


class FullSetStillForwards(FlowStateTest):
    def runTest(self):
        index, (ninth, *sports) = ports_in_one_set(9)
        slots = [self.open_flow(udp(sport=sport)).slot for sport in sports]
        self.assert_forwarded(1, udp(sport=ninth), 2)
        self.assertEqual([(s.sport, s.packets) for s in map(self.pull, slots)], [(p, 1) for p in sports])
        self.configure(flow_timeout=20_000)
        time.sleep(0.03)
        self.assertEqual(self.open_flow(udp(sport=ninth)).slot // 8, index)
