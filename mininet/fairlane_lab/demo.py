"""The demo: some traffic, and a table of what each subscriber offered, was owed and got."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fairlane.model.network import Network
from fairlane.model.traffic import Traffic
from fairlane.model.units import format_rate
from fairlane_lab.ideal import aggregate_of, ideal_rates, jain_index, path
from fairlane_lab.measurement import TrafficResult
from fairlane_lab.traffic.plan import Flow, Planner

SETTLING_SECONDS = 2.0
# Made-up senders: how many flows each has, and how much of the bottleneck they offer together.
_SENDERS = ((2, 1.2), (4, 1.6), (8, 2.0), (1, 0.1))
_UNRATED = 1e6


@dataclass
class Row:
    flows: int = 0
    offered: float = 0
    ideal: float = 0
    measured: float = 0


def demo_traffic(network: Network) -> Sequence[Traffic]:
    """The file's own, or else a few senders across the rated port that most hosts share."""
    if network.traffic:
        return network.traffic
    hosts = [name for name, host in network.hosts.items() if host.routed]
    sharing = defaultdict(list)
    for dst in hosts[:-9:-1]:
        families = {address.version for address in network.hosts[dst].addresses}
        for src in hosts[:32]:
            if src != dst and families & {address.version for address in network.hosts[src].addresses}:
                ports = path(network, src, dst)
                if port := min(ports, key=lambda port: port.link.rate or math.inf, default=None):
                    sharing[port.link.rate or 0, dst, port.switch, port.number].append(src)
    if not sharing:
        return ()
    best = max(sharing, key=lambda key: (key[0] > 0, min(len(sharing[key]), len(_SENDERS))))
    return [
        Traffic(src=src, dst=best[1], flows=flows, rate=(best[0] or _UNRATED) * load / flows)
        for src, (flows, load) in zip(sharing[best], _SENDERS, strict=False)
    ]


def demo_seconds(traffic: Sequence[Traffic]) -> float:
    return min(20.0, max(8.0, *((entry.stop or entry.start + SETTLING_SECONDS) for entry in traffic)))


def summarise(network: Network, result: TrafficResult, start: float = SETTLING_SECONDS) -> dict[str, Row]:
    """Mean rates from `start` on, for each subscriber."""
    flows = Planner(network).plan([flow.traffic for flow in result.flows if flow.index == 0])
    rows: dict[str, Row] = defaultdict(Row)
    ideals = _mean_ideals(network, flows, start, result.seconds)
    for flow, ideal, measured in zip(flows, ideals, result.flows, strict=True):
        row = rows[aggregate_of(network, flow)[0]]
        row.flows += 1
        row.offered += measured.offered(start)
        row.ideal += ideal
        row.measured += measured.delivered(start)
    return rows


def print_summary(network: Network, result: TrafficResult, start: float = SETTLING_SECONDS) -> None:
    rows = summarise(network, result, start)
    table = Table("subscriber", box=box.SIMPLE_HEAD, show_edge=False)
    for heading in ("flows", "offered", "ideal", "measured"):
        table.add_column(heading, justify="right")
    for name, row in rows.items():
        rates = (
            "-" if math.isnan(rate) else format_rate(rate, 3)
            for rate in (row.offered, row.ideal, row.measured)
        )
        table.add_row(Text(name), str(row.flows), *rates)
    console = Console(highlight=False, soft_wrap=True)
    console.line()
    console.print(table)
    measured, ideal = (
        jain_index([getattr(row, name) for row in rows.values()]) for name in ("measured", "ideal")
    )
    console.print(f"\nJain's index: {measured:.4f}" + ("" if math.isnan(ideal) else f" (ideal {ideal:.4f})"))
    if network.rules or any(flow.traffic.tos for flow in result.flows):
        console.print("The ideal rates are fair shares alone, without rules or reservations.")


def _mean_ideals(network: Network, flows: Sequence[Flow], start: float, stop: float) -> list[float]:
    changes = {time for flow in flows for time in (flow.traffic.start, flow.traffic.stop or stop)}
    means = [0.0] * len(flows)
    for begin, end in pairwise(sorted({start, stop} | {time for time in changes if start < time < stop})):
        running = [
            n for n, flow in enumerate(flows) if flow.traffic.start <= begin < (flow.traffic.stop or stop)
        ]
        for index, rate in zip(running, ideal_rates(network, [flows[n] for n in running]), strict=True):
            means[index] += rate * (end - begin) / (stop - start)
    return means
