"""A graph from the Internet Topology Zoo as a network: a switch and a host for each node."""

import math
import re
from collections import Counter
from ipaddress import IPv4Address
from statistics import median_low

from fairlane.model.document import LinedDict, LinedList
from fairlane.model.importers.draft import Draft
from fairlane.model.importers.graph_formats import Element, Graph
from fairlane.model.units import UnitError, format_duration, format_rate, parse_rate

FALLBACK_RATE = 10e6
MAX_NODES = 2_000

_CARRIERS = {"T1": 1.544e6, "DS1": 1.544e6, "E1": 2.048e6, "E3": 34.368e6, "T3": 44.736e6, "DS3": 44.736e6}
_SONET_STEP = {"OC": 51.84e6, "STM": 155.52e6}
_FIBRE_KM_PER_SECOND = 200_000
_EARTH_RADIUS_KM = 6371


def import_graph(graph: Graph, draft: Draft) -> None:
    nodes = _nodes_by_id(graph, draft)
    labels = {
        key: node.attributes.get("label") or node.attributes.get("name") or key for key, node in nodes.items()
    }
    names = {key: draft.node_name(label) for key, label in labels.items()}
    repeats = Counter(labels.values())
    draft.assume("repeated labels are numbered", [label for label, count in repeats.items() if count > 1])
    edges = _usable_edges(graph, names, draft)
    kept = _largest_part(list(nodes), edges)
    draft.assume(
        "the graph is disconnected, so only its largest part is kept, without",
        [name for key, name in names.items() if key not in kept],
    )
    edges = [edge for edge in edges if edge.attributes["source"] in kept]
    hosts, switches, links = LinedDict(), LinedList(), LinedList()
    for number, key in enumerate((key for key in nodes if key in kept), start=1):
        host, line = draft.node_name(f"h_{names[key]}"), nodes[key].line
        hosts.add(host, {"ip": str(IPv4Address("10.0.0.1") + 256 * number)}, line)
        switches.add(names[key], line)
        links.add({"ends": [host, names[key]]}, line)
    draft.assume(f"each of the {len(kept)} nodes becomes a switch NAME with one host h_NAME")
    titles = ["-".join(names[key] for key in _ends(edge)) for edge in edges]
    for edge, rate, delay in zip(
        edges, _rates(edges, titles, draft), _delays(edges, titles, nodes, draft), strict=True
    ):
        links.add({"ends": [names[key] for key in _ends(edge)], "rate": rate, "delay": delay}, edge.line)
    for section, value in {"hosts": hosts, "switches": switches, "links": links}.items():
        draft.tree.add(section, value, 1)


def _ends(edge: Element) -> tuple[str, str]:
    return edge.attributes.get("source", ""), edge.attributes.get("target", "")


def _nodes_by_id(graph: Graph, draft: Draft) -> dict[str, Element]:
    if not graph.nodes:
        raise draft.error("the graph has no nodes", 1, "is this the right file?")
    if len(graph.nodes) > MAX_NODES:
        raise draft.error(f"there are more than the limit of {MAX_NODES:,} nodes", 1, "split the network")
    nodes: dict[str, Element] = {}
    for node in graph.nodes:
        if not (key := node.attributes.get("id")):
            raise draft.error("the node has no id", node.line, "give it one")
        if nodes.setdefault(key, node) is not node:
            raise draft.error(f"two nodes have the id {key!r}", node.line, f"see also line {nodes[key].line}")
    return nodes


def _usable_edges(graph: Graph, names: dict[str, str], draft: Draft) -> list[Element]:
    edges, loops, parallel = [], [], []
    seen: set[frozenset[str]] = set()
    unanswered: Counter[tuple[str, str]] = Counter()
    for edge in graph.edges:
        source, target = _ends(edge)
        for key in (source, target):
            if key not in names:
                raise draft.error(f"the edge leads to {key!r}, which is no node's id", edge.line, "remove it")
        if source == target:
            loops.append(names[source])
        elif graph.directed and unanswered[target, source]:
            unanswered[target, source] -= 1
        else:
            if frozenset((source, target)) in seen:
                parallel.append(f"{names[source]}-{names[target]}")
            seen.add(frozenset((source, target)))
            unanswered[source, target] += 1
            edges.append(edge)
    if graph.directed:
        draft.assume(
            "the graph is directed; an edge and its reverse become one link, at the first one's rate"
        )
    draft.assume("links from a node to itself are left out", loops)
    draft.assume("parallel links stay separate links", parallel)
    return edges


def _largest_part(nodes: list[str], edges: list[Element]) -> set[str]:
    import networkx  # slow to import, and most files are not graphs

    graph: networkx.Graph[str] = networkx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(map(_ends, edges))
    return max(networkx.connected_components(graph), key=len)


def _rates(edges: list[Element], titles: list[str], draft: Draft) -> list[str]:
    rates: list[float | None] = []
    from_text: dict[str, float] = {}
    for edge in edges:
        rate = _number(edge, "linkspeedraw")
        if rate is None or rate <= 0:
            rate = None
            speed = edge.attributes.get("linkspeed", "") + edge.attributes.get("linkspeedunits", "")
            words = ("linklabel", "linktype", "linknote", "rate", "bandwidth", "capacity", "label")
            for text in (speed, *(edge.attributes.get(word, "") for word in words)):
                if rate := _rate_in(text):
                    from_text[text] = rate
                    break
        rates.append(rate)
    draft.assume(
        "speeds are read from text", [f"{text!r} as {format_rate(rate)}" for text, rate in from_text.items()]
    )
    known = [rate for rate in rates if rate]
    scale = draft.options.scale
    fallback = draft.options.rate or (median_low(known) * scale if known else FALLBACK_RATE)
    draft.assume(
        f"links without a speed get {format_rate(fallback)} (`fairlane import --rate` sets it)",
        [title for title, rate in zip(titles, rates, strict=True) if not rate],
    )
    if known and (fastest := max(known) * scale) > 100e6:
        divisor = 10 ** math.ceil(math.log10(max(known) / 100e6))
        draft.assume(
            f"a software switch cannot fill {format_rate(fastest)}; "
            f"`fairlane import --scale 1/{divisor}` scales the rates down"
        )
    return [draft.scaled(rate) if rate else format_rate(fallback, 12) for rate in rates]


def _rate_in(text: str) -> float | None:
    """The speed in a label such as `OC-192c`, `2x10GE` or `Lit Fibre (10 Gbps)`. Of a range, the top."""
    text = text[:100]
    bundle = re.search(r"\b([1-9][0-9]?) ?[x*] ?", text)
    count, text = (int(bundle[1]), text[bundle.end() :]) if bundle else (1, text)
    if sonet := re.search(r"\b(OC|STM)[- ]?([0-9]{1,4})", text.upper()):
        return count * _SONET_STEP[sonet[1]] * int(sonet[2])
    if carrier := re.search(r"\b(T|DS|E)-?([13])\b", text.upper()):
        return count * _CARRIERS[carrier[1] + carrier[2]]
    if plain := re.search(r"([0-9][0-9.,]*) ?([KMGT])(?:B|I?G?E\b|IG|\b)", text.upper()):
        try:
            return count * parse_rate(plain[1] + plain[2])
        except UnitError:
            return None
    return count * 1e9 if re.search(r"\b(GE|GBE|GIGE|GIGABIT)\b", text.upper()) else None


def _delays(edges: list[Element], titles: list[str], nodes: dict[str, Element], draft: Draft) -> list[str]:
    if not draft.options.delays:
        draft.assume("links have no delay; `fairlane import --delays` derives it from the coordinates")
        return ["0"] * len(edges)
    lengths = [_distance_km(*(nodes[key] for key in _ends(edge))) for edge in edges]
    draft.assume("a link's delay is that of fibre along the great circle, 5us for each km")
    draft.assume(
        "links to a node without coordinates have no delay",
        [title for title, length in zip(titles, lengths, strict=True) if length is None],
    )
    return [format_duration((length or 0) / _FIBRE_KM_PER_SECOND, 3) for length in lengths]


def _distance_km(one: Element, other: Element) -> float | None:
    degrees = [_number(node, axis) for node in (one, other) for axis in ("latitude", "longitude")]
    angles = [math.radians(angle) for angle in degrees if angle is not None]
    if len(angles) < 4:
        return None
    north, east, other_north, other_east = angles
    cosine = math.sin(north) * math.sin(other_north)
    cosine += math.cos(north) * math.cos(other_north) * math.cos(east - other_east)
    return round(_EARTH_RADIUS_KM * math.acos(max(-1, min(1, cosine))), 1)


def _number(element: Element, attribute: str) -> float | None:
    try:
        number = float(element.attributes.get(attribute, ""))
    except ValueError:
        return None
    return number if abs(number) < 1e18 else None
