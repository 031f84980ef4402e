"""The path searches against the paper's figures and against brute force."""

import random

import networkx as nx
import pytest

from fairlane.algorithms.elephant_paths import better_path
from fairlane.algorithms.ledger import Arc, Ledger
from fairlane.algorithms.next_hops import next_hops
from fairlane.algorithms.qos_routing import NoRoom, TooSlow, Unreachable, find_path

FIGURE_9 = [(1, 2), (1, 3), (2, 3), (2, 4), (2, 5), (3, 4), (4, 5)]


def ledger_of(edges, reservable=lambda: 140, delay=lambda: 0.0):
    directed = [(a, b) for edge in edges for a, b in (edge, edge[::-1])]
    return Ledger(Arc(f"s{a}", port, f"s{b}", reservable(), delay()) for port, (a, b) in enumerate(directed))


def random_edges(rng, nodes=7):
    ring = [(n, rng.randrange(n)) for n in range(1, nodes)]
    return ring + [tuple(rng.sample(range(nodes), 2)) for _ in range(rng.randrange(7))]


def all_paths(ledger, source, target):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(ledger.leaving)
    graph.add_edges_from((arc.source, arc.target, arc) for arc in ledger.arcs.values() if arc.up)
    return [tuple(arc for *_, arc in path) for path in nx.all_simple_edge_paths(graph, source, target)]


def width(path):
    return min(arc.residual for arc in path)


def delay(path):
    return sum(arc.delay for arc in path)


def test_figure_9_2_follows_from_its_three_flows():
    ledger = ledger_of(FIGURE_9)
    for flow, rate in enumerate([80, 40, 80]):
        ledger.hold(flow, find_path(ledger, "s1", "s5", rate), rate)
    used = {str(arc): arc.residual for arc in ledger.arcs.values() if arc.residual != 140}
    assert used == {"s1->s2": 20, "s2->s5": 20, "s1->s3": 60, "s3->s4": 60, "s4->s5": 60}
    refusal = find_path(ledger, "s1", "s5", 80)
    assert (str(refusal.arc), refusal.missing) == ("s1->s3", 20)
    assert len(find_path(ledger, "s1", "s5", 60)) == 3, "an exact fit is admitted"


def test_a_hold_that_does_not_fit_takes_nothing():
    ledger = ledger_of([(1, 2), (2, 3)])
    path = find_path(ledger, "s1", "s3", 1)
    ledger.hold("first", path[1:], 100)
    with pytest.raises(ValueError, match="oversubscribe"):
        ledger.hold("second", path, 50)
    assert [arc.residual for arc in path] == [140, 40]


@pytest.mark.parametrize("seed", range(4))
def test_every_search_agrees_with_brute_force(seed):
    rng = random.Random(seed)
    for _ in range(100):
        ledger = ledger_of(random_edges(rng), lambda: rng.randint(1, 10), lambda: rng.randint(1, 9))
        for arc in ledger.arcs.values():
            arc.up = rng.random() > 0.1
        rate, bound = rng.randint(1, 6), rng.randint(4, 20)
        paths = all_paths(ledger, "s0", "s6")
        roomy = [path for path in paths if width(path) >= rate]
        shortest = find_path(ledger, "s0", "s6", rate)
        widest = find_path(ledger, "s0", "s6", rate, widest=True)
        bounded = find_path(ledger, "s0", "s6", rate, max_delay=bound)
        if not paths:
            assert shortest == widest == bounded == Unreachable()
        elif not roomy:
            assert isinstance(shortest, NoRoom)
            assert shortest == widest == bounded
            assert shortest.missing == rate - max(map(width, paths)) == rate - shortest.arc.residual
            assert any(shortest.arc in path and width(path) == shortest.arc.residual for path in paths)
        else:
            assert shortest in roomy and widest in roomy
            assert len(shortest) == min(map(len, roomy))
            assert (len(widest), -width(widest)) == min((len(path), -width(path)) for path in roomy)
            if quick := [path for path in roomy if delay(path) <= bound]:
                assert bounded in quick
                assert (len(bounded), delay(bounded)) == min((len(path), delay(path)) for path in quick)
            else:
                assert bounded == TooSlow(min(map(delay, roomy)))


def test_next_hops_are_shortest_and_failover_never_loops():
    rng = random.Random(1)
    for _ in range(100):
        edges = random_edges(rng)
        ports = {node: {a.port: a.target for a in arcs} for node, arcs in ledger_of(edges).leaving.items()}
        graph = nx.Graph((f"s{a}", f"s{b}") for a, b in edges)
        for destination, tree in next_hops(ports).items():

            def walk(switch, tree=tree, ports=ports):
                return [switch, *walk(ports[switch][tree[switch].port])] if switch in tree else [switch]

            for switch, hop in tree.items():
                assert len(walk(switch)) - 1 == nx.shortest_path_length(graph, switch, destination)
                safe = [p for p, far in ports[switch].items() if p != hop.port and switch not in walk(far)]
                assert hop.failover_port in (safe or [None])


def test_elephants_spread_out_and_then_stay():
    rng = random.Random(2)
    moves = 0
    for _ in range(60):
        ledger = ledger_of(random_edges(rng))
        rates = [rng.randint(1, 9) for _ in range(5)]
        paths = [find_path(ledger, "s0", "s6", 0)] * 5
        seen = {tuple(paths)}
        for flow in list(range(5)) * 6:
            load = {
                arc: sum(r for r, p in zip(rates, paths, strict=True) if arc in p)
                for arc in ledger.arcs.values()
            }
            path = better_path(
                ledger.leaving, paths[flow], rates[flow], load, lambda _: 10, min_gain=0.2, extra_hops=2
            )
            if path:
                assert path in all_paths(ledger, "s0", "s6")
                after = max(load[arc] + rates[flow] * (arc not in paths[flow]) for arc in path)
                assert after <= 0.8 * max(load[arc] for arc in paths[flow])
                paths[flow] = path
                assert tuple(paths) not in seen
                seen.add(tuple(paths))
                moves += 1
    assert moves > 30
