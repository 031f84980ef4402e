"""A list of subscribers, ours or LibreQoS's ShapedDevices.csv, as a network with one shared uplink."""

import re
from collections import Counter
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_interface, ip_network
from typing import Any

from fairlane.model.document import LinedDict, LinedList
from fairlane.model.errors import InputError
from fairlane.model.importers.draft import Draft
from fairlane.model.spreadsheet import Column, Row, Sheet
from fairlane.model.units import UnitError, format_rate, parse_rate

Prefix = IPv4Network | IPv6Network

_HEADER_UNITS = {"mbps": 1e6, "kbps": 1e3, "gbps": 1e9, "mbits": 1e6, "kbits": 1e3, "gbits": 1e9}
_HEADER_UNITS |= {"mbit": 1e6, "kbit": 1e3, "gbit": 1e9, "bps": 1.0, "bits": 1.0}
_BOUNDS = {
    "min": ("min", "min rate", "minimum", "minimum rate", "guarantee", "guaranteed", "cir"),
    "max": ("max", "max rate", "maximum", "maximum rate", "ceiling", "ceil", "limit", "mir"),
}
_RATE_COLUMNS = {
    f"{direction} {bound}".strip(): [
        spelling for word in words for spelling in (f"{direction} {word}", f"{word} {direction}")
    ]
    for direction in ("", "upload", "download")
    for bound, words in _BOUNDS.items()
}
_ADDRESS_COLUMNS = ("addresses", "prefixes", "ipv4", "ipv6")
_COLUMNS = [
    Column("name", ("circuit name", "subscriber", "customer", "subscriber name", "customer name")),
    Column("circuit id", required=False),
    Column(
        "addresses", ("address", "ip", "ips", "ip address", "ip addresses", "addresses or prefixes"), False
    ),
    Column("prefixes", ("prefix", "subnet", "subnets", "cidr"), required=False),
    Column("ipv4", required=False),
    Column("ipv6", required=False),
    Column("weight", required=False),
    Column("priority", required=False),
    *(
        Column(name, tuple(f"{word} {unit}" for word in words for unit in ("", *_HEADER_UNITS)), False)
        for name, words in _RATE_COLUMNS.items()
    ),
]


@dataclass
class _Circuit:
    name: str
    row: Row
    values: dict[str, float]
    prefixes: list[Prefix] = field(default_factory=list)

    def bound(self, direction: str, bound: str) -> float:
        return self.values.get(f"{direction} {bound}", self.values.get(bound, 0.0))


def import_subscribers(text: str, draft: Draft, *, with_topology: bool = True) -> None:
    try:
        _import(Sheet(text, _COLUMNS, file=draft.file), draft, with_topology)
    except InputError as error:
        if not error.hint or error.hint.startswith("the columns are"):
            error.hint = (
                "a list has the header name,addresses,min,max,weight and rows like a,10.0.0.1,1M,9M,2"
            )
        raise


def _import(sheet: Sheet, draft: Draft, with_topology: bool) -> None:
    if not sheet.positions.keys() & set(_ADDRESS_COLUMNS):
        raise draft.error("the header has no column of addresses", sheet.header_line, "name it `addresses`")
    draft.assume("these columns are not used", sheet.unused_headers)
    circuits = _circuits(sheet, draft)
    draft.assume("subscribers without an address are left out", [c.name for c in circuits if not c.prefixes])
    if not (circuits := [circuit for circuit in circuits if circuit.prefixes]):
        raise draft.error("no subscriber has an address", sheet.header_line, "add rows below the header")
    if with_topology:
        _add_topology(circuits, draft)
    subscribers = LinedDict()
    for circuit in circuits:
        upload, download = (_terms(circuit, direction, draft) for direction in ("upload", "download"))
        entry = {"addresses": list(map(str, circuit.prefixes)), **upload}
        subscribers.add(
            circuit.name, entry | ({"download": download} if download != upload else {}), circuit.row.line
        )
    draft.tree.add("subscribers", subscribers, sheet.header_line)


def _circuits(sheet: Sheet, draft: Draft) -> list[_Circuit]:
    """Rows with one circuit ID, or else with one name, are the devices of one subscriber."""
    circuits: dict[tuple[bool, str], _Circuit] = {}
    owners: dict[Prefix, _Circuit] = {}
    disagreeing = []
    for row in sheet:
        identity = row.text("circuit id", "")
        name = " ".join((row.text("name", "") or identity or row.text("name")).split())
        name = "".join(filter(str.isprintable, name))
        values = {column: _value(row, column) for column in sheet.positions if _is_number(column, row)}
        circuit = circuits.setdefault((bool(identity), identity or name), _Circuit(name, row, values))
        if any(circuit.values.setdefault(column, value) != value for column, value in values.items()):
            disagreeing.append(f"{name} (line {row.line})")
        for column in _ADDRESS_COLUMNS:
            for item in row.items(column):
                prefix = _prefix(item, row, column)
                if prefix not in owners:
                    owners[prefix] = circuit
                    circuit.prefixes.append(prefix)
                elif owners[prefix] is not circuit:
                    hint = f"line {owners[prefix].row.line} gives it to {owners[prefix].name!r}"
                    raise row.error(column, f"{item} belongs to two subscribers", hint=hint)
    draft.assume("where a subscriber's rows disagree, the first one counts", disagreeing)
    repeats = Counter(circuit.name for circuit in circuits.values())
    draft.assume(
        "circuits that share a name get their ID added", [n for n, count in repeats.items() if count > 1]
    )
    for (has_identity, identity), circuit in circuits.items():
        if repeats[circuit.name] > 1 and has_identity:
            circuit.name += f" ({identity})"
    named: dict[str, _Circuit] = {}
    for circuit in circuits.values():
        if named.setdefault(circuit.name, circuit) is not circuit:
            raise circuit.row.error("name", f"two subscribers are named {circuit.name!r}", hint="rename one")
    return list(circuits.values())


def _is_number(column: str, row: Row) -> bool:
    numeric = column in _RATE_COLUMNS or column in ("weight", "priority")
    return numeric and row.text(column, "").lower() not in ("", "-", "n/a", "none", "unlimited")


def _value(row: Row, column: str) -> float:
    if column not in _RATE_COLUMNS:
        return row.number(column)
    header = re.sub(r"[^a-z]", "", row.sheet.headers[column].lower())
    unit = next((size for name, size in _HEADER_UNITS.items() if header.endswith(name)), None)
    if unit and not row.text(column)[-1].isalpha():
        if not 0 <= row.number(column) < 1e15:
            raise row.error(column, "the rate is negative or too large", hint="leave it empty for no bound")
        return row.number(column) * unit
    try:
        return parse_rate(row.text(column))
    except UnitError as error:
        in_header = ", or put the unit in the header, as in `max Mbps`" if "no unit" in error.cause else ""
        raise row.error(
            column, error.cause, hint=f"{error.hint or 'write it like 10Mbit'}{in_header}"
        ) from None


def _prefix(text: str, row: Row, column: str) -> Prefix:
    try:
        written = ip_interface(text)
    except ValueError:
        hint = "write 10.0.0.1, 10.0.0.0/24 or fd00::/56"
        raise row.error(column, f"{text[:60]!r} is not an IP address or prefix", hint=hint) from None
    if written.ip != written.network.network_address:
        hint = f"write {written.network} for the prefix, or {written.ip} for the one address"
        raise row.error(column, f"{text} has bits set beyond its prefix length", hint=hint)
    return written.network


def _terms(circuit: _Circuit, direction: str, draft: Draft) -> dict[str, Any]:
    terms: dict[str, Any] = {
        key: circuit.values[key] for key in ("weight", "priority") if key in circuit.values
    }
    for key, bound in (("rate", "min"), ("ceiling", "max")):
        if rate := circuit.bound(direction, bound):
            terms[key] = draft.scaled(rate)
    return terms


def _add_topology(circuits: list[_Circuit], draft: Draft) -> None:
    listed = {prefix for circuit in circuits for prefix in circuit.prefixes}
    access, uplink, internet = map(draft.node_name, ("access", "uplink", "internet"))
    server: dict[str, object] = {"ip": str(_free_address(ip_network("198.51.100.0/24"), listed))}
    if any(prefix.version == 6 for prefix in listed):
        server["ip6"] = str(_free_address(ip_network("2001:db8:ffff::/64"), listed))
    own, others = circuits[: draft.options.hosts], circuits[draft.options.hosts :]
    groups = [(circuit.name, [circuit]) for circuit in own] + ([("others", others)] if others else [])
    hosts, links = LinedDict(), LinedList()
    for number, (label, members) in enumerate(groups, start=1):
        name, line = draft.node_name(label), members[0].row.line
        hosts.add(
            name, _host([prefix for member in members for prefix in member.prefixes], number, listed), line
        )
        links.add({"ends": [name, access]}, line)
    hosts.add(internet, server, None)
    rate = format_rate(draft.options.rate or _uplink_rate(circuits) * draft.options.scale or 10e6, 12)
    links.add({"ends": [access, uplink], "rate": rate}, None)
    links.add({"ends": [uplink, internet]}, None)
    draft.assume(
        f"the list has no topology, so all share one {rate} link to the host {internet}; "
        "`fairlane import` takes another --rate, or --into a network of your own"
    )
    if others:
        draft.assume(
            f"the last {len(others):,} subscribers share one host; `fairlane import --hosts` gives more"
        )
    for section, value in {"hosts": hosts, "switches": [access, uplink], "links": links}.items():
        draft.tree.add(section, value, None)


def _uplink_rate(circuits: list[_Circuit]) -> float:
    """Enough for all the guarantees and for the largest plan, yet congested when all are busy."""
    rates = []
    for direction in ("upload", "download"):
        ceilings = [circuit.bound(direction, "max") for circuit in circuits]
        guaranteed = sum(circuit.bound(direction, "min") for circuit in circuits)
        rates += [1.25 * guaranteed, max(ceilings), sum(ceilings) / 4]
    return float(f"{max(rates):.2g}")


def _host(prefixes: list[Prefix], number: int, listed: set[Prefix]) -> dict[str, object]:
    first_of_family = {prefix.version: prefix for prefix in reversed(prefixes)}
    addresses = [_free_address(first_of_family[version], listed) for version in sorted(first_of_family)]
    host: dict[str, object] = dict(zip(("ip", "ip6"), map(str, addresses), strict=False))
    if addresses[0].version == 6:  # the default MAC takes the last 32 bits, which prefixes have in common
        host["mac"] = (bytes([2, 0x60]) + number.to_bytes(4)).hex(":")
    exact = set(map(ip_network, addresses))
    return host | {"prefixes": [str(prefix) for prefix in prefixes if prefix not in exact]}


def _free_address(prefix: Prefix, listed: set[Prefix]) -> IPv4Address | IPv6Address:
    """An address in the prefix that is not listed by itself, since that would be another subscriber's."""
    candidates = (prefix[index] for index in range(1, min(prefix.num_addresses - 1, 256)))
    return next((address for address in candidates if ip_network(address) not in listed), prefix[0])
