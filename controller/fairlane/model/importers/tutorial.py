"""The P4 tutorials' topology.json. A link is [end, end, delay in ms, bandwidth in Mbit/s]."""

import math
import re
from typing import Any

from fairlane.model.document import LinedDict, LinedList
from fairlane.model.importers.draft import Draft
from fairlane.model.units import format_rate

_LINK_HINT = 'write ["h1", "s1-p1"] or ["s1-p2", "s2-p2", "5ms", 10]'


def is_tutorial(tree: LinedDict) -> bool:
    links = tree.get("links")
    return (
        tree.keys() <= {"hosts", "switches", "links"}
        and isinstance(links, list)
        and not any(isinstance(link, dict) for link in links)
        and any(isinstance(link, list) for link in links)
    )


def import_tutorial(source: LinedDict, draft: Draft) -> None:
    hosts = _entries(source, "hosts", draft)
    switches = _entries(source, "switches", draft)
    kept = LinedDict()
    for number, (name, host) in enumerate(hosts.items(), start=1):
        known = {key: host[key] for key in ("ip", "mac") if key in host}
        kept.add(name, known if host else {"ip": f"10.0.{number // 256}.{number % 256}"}, hosts.lines[name])
    draft.assume(
        "hosts without an address get one in 10.0.0.0/16", [name for name in hosts if not hosts[name]]
    )
    for nodes, used, why in [
        (
            hosts,
            {"ip", "mac"},
            "every host reaches every other directly, so these host settings are left out",
        ),
        (switches, set(), "the switches run Fairlane's pipeline, so these settings are left out"),
    ]:
        draft.assume(why, sorted({key for node in nodes.values() for key in node} - used))
    names = LinedList()
    for name, line in switches.lines.items():
        names.add(name, line)
    links = LinedList()
    for link, line in zip(source["links"], source["links"].lines, strict=True):
        links.add(_link(link, line, hosts, draft), line)
    if not any("rate" in link for link in links):
        draft.assume("no link has a bandwidth, so none is shared fairly; `fairlane import --rate` sets one")
    for section, value in {"hosts": kept, "switches": names, "links": links}.items():
        draft.tree.add(section, value, source.lines[section])


def _entries(source: LinedDict, section: str, draft: Draft) -> LinedDict:
    """A section as a mapping. Older tutorials list bare names."""
    given = source.get(section)
    if not isinstance(given, LinedDict | LinedList):
        raise draft.error(
            f"there are no {section}", source.lines.get(section, 1), f'add "{section}": {{...}}'
        )
    entries = LinedDict()
    for key in given if isinstance(given, dict) else range(len(given)):
        node: Any = given
        name, settings = (key, node[key] or {}) if isinstance(key, str) else (node[key], {})
        if not (isinstance(name, str) and isinstance(settings, dict)):
            raise draft.error(f"this is not one of the {section}", node.lines[key], 'write "name": {...}')
        entries.add(name, settings, node.lines[key])
    return entries


def _link(link: object, line: int | None, hosts: LinedDict, draft: Draft) -> dict[str, object]:
    if not (isinstance(link, list) and 2 <= len(link) <= 4 and all(isinstance(end, str) for end in link[:2])):
        raise draft.error("a link is two ends, then perhaps a delay and a bandwidth", line, _LINK_HINT)
    ends, ports = [], []
    for end in link[:2]:
        with_port = None if end in hosts else re.fullmatch(r"(.+)-p([0-9]{1,9})", end)
        ends.append(with_port[1] if with_port else end)
        ports.append(int(with_port[2]) if with_port else None)
    result: dict[str, object] = {"ends": ends, "ports": ports}
    delay, bandwidth = [*link[2:], None, None][:2]
    if delay is not None:
        # A quoted number without a unit goes on to be refused: tc would read it as microseconds.
        result["delay"] = f"{delay}ms" if type(delay) in (int, float) else delay
    if bandwidth is not None:
        try:
            megabits = float(str(bandwidth))
        except ValueError:
            megabits = math.nan
        if not 0 <= megabits < math.inf:
            raise draft.error(f"the bandwidth {bandwidth!r} is not a number of Mbit/s", line, _LINK_HINT)
        if megabits:
            result["rate"] = draft.scaled(megabits * 1e6)
    if draft.options.rate and not any(end in hosts for end in ends):
        result.setdefault("rate", format_rate(draft.options.rate, 12))
    return result
