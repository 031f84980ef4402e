"""The cabling that follows from a network file: which port of which switch leads where."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from fairlane.model.base import Fault, require_known, suggest
from fairlane.model.cfe import Cfe
from fairlane.model.nodes import CPU_PORT, Host, Link, Switch, Tls


@dataclass(frozen=True, slots=True)
class Port:
    """One switch's end of a link."""

    switch: str
    number: int
    peer: str
    peer_port: int | None
    """None where the peer is a host."""
    link: Link
    internal: bool = False
    """Whether it joins a CFE's fast switch and one of its software switches."""

    @property
    def to_host(self) -> bool:
        return self.peer_port is None


@dataclass(frozen=True, slots=True)
class Device:
    """A switch with its defaults filled in."""

    name: str
    device_id: int
    address: str
    tls: Tls | None
    agent: str | None
    ports: dict[int, Port]
    cfe: Cfe | None = None
    soft_for: str | None = None
    """For a CFE's software switch: the fast switch. Nothing is routed through it, and no rule is for it."""

    def port(self, target: int | str) -> Port:
        """The port with this number, or the first that leads to the node with this name."""
        for port in self.ports.values():
            if target in (port.number, port.peer):
                return port
        if isinstance(target, int):
            raise Fault(f"{self.name} has no port {target}", hint=f"its ports are {sorted(self.ports)}")
        peers = (port.peer for port in self.ports.values())
        raise Fault(f"{self.name} has no link to {target!r}", hint=suggest(target, peers))


@dataclass(frozen=True, slots=True)
class Topology:
    switches: dict[str, Device]
    attachments: dict[str, Port]
    """The switch port of each host."""
    cables: tuple[Port, ...]
    """One end of each link, in file order."""


def build_topology(
    hosts: Mapping[str, Host], switches: Mapping[str, Switch], links: Sequence[Link]
) -> Topology:
    soft_for = _software_switches(hosts, switches, links)
    linked = {name for link in links for name in link.ends}
    switches = {**switches, **{soft: Switch() for soft in soft_for if soft not in switches}}
    # Unchecked, since a generated name may be longer than a user's.
    internal = (
        Link.model_construct(ends=(fast, soft)) for soft, fast in soft_for.items() if soft not in linked
    )
    links = [*links, *internal]
    devices = _devices(switches, soft_for)
    attachments: dict[str, Port] = {}
    cables = []
    for index, numbers in enumerate(_port_numbers(hosts, switches, links)):
        link = links[index]
        for end, number in enumerate(numbers):
            if number is not None:
                inside = not soft_for.keys().isdisjoint(link.ends)
                port = Port(link.ends[end], number, link.ends[1 - end], numbers[1 - end], link, inside)
                devices[port.switch].ports[number] = port
        if port.to_host and attachments.setdefault(port.peer, port) is not port:
            raise Fault(
                f"host {port.peer} has a second link", path=("links", index), hint="a host has one link"
            )
        cables.append(port)
    for name in hosts:
        if name not in attachments:
            raise Fault(
                f"host {name} has no link",
                path=("hosts", name),
                hint=f"add {{ends: [{name}, {next(iter(switches))}]}} to links",
            )
    return Topology(devices, attachments, tuple(cables))


def _software_switches(
    hosts: Mapping[str, Host], switches: Mapping[str, Switch], links: Sequence[Link]
) -> dict[str, str]:
    """The fast switch of each. The file may list one to give it options, and its link to give that some."""
    soft_for = {
        soft: name for name, switch in switches.items() if switch.cfe for soft in switch.cfe.soft_names(name)
    }
    for soft, fast in soft_for.items():
        if soft in hosts or (soft in switches and switches[soft].cfe):
            section = "hosts" if soft in hosts else "switches"
            raise Fault(f"{soft} is a software switch of {fast}", path=(section, soft), hint="rename this")
    unlinked = dict(soft_for)
    for index, link in enumerate(links):
        for name, other in (link.ends, link.ends[::-1]):
            if name in soft_for and unlinked.pop(name, None) != other:
                raise Fault(
                    f"{name} is a software switch, whose only link is one to {soft_for[name]}",
                    path=("links", index),
                    hint="remove this link",
                )
    return soft_for


def _devices(switches: Mapping[str, Switch], soft_for: Mapping[str, str]) -> dict[str, Device]:
    devices = {}
    owners: dict[int | str, str] = {}
    for position, (name, switch) in enumerate(switches.items(), start=1):
        device_id = switch.device_id or position
        address = switch.address or f"127.0.0.1:{50050 + position}"
        if (other := owners.setdefault(address, name)) != name:
            raise Fault(
                f"{name} and {other} both have the address {address}",
                path=("switches", name),
                hint="give each switch a P4Runtime port of its own",
            )
        devices[name] = Device(
            name, device_id, address, switch.tls, switch.agent, {}, switch.cfe, soft_for.get(name)
        )
    return devices


def _port_numbers(
    hosts: Mapping[str, Host], switches: Mapping[str, Switch], links: Sequence[Link]
) -> list[list[int | None]]:
    nodes = {**hosts, **switches}
    taken: dict[str, set[int]] = {name: set() for name in switches}
    for index, link in enumerate(links):
        for end, name in enumerate(link.ends):
            require_known(name, nodes, "host or switch", ("links", index, "ends", end))
            if (number := link.ports[end]) is not None and name in switches:
                if number in taken[name]:
                    raise Fault(
                        f"port {number} of {name} is used twice",
                        path=("links", index, "ports"),
                        hint="choose another number, or leave `ports` out",
                    )
                taken[name].add(number)
        a, b = link.ends
        if a == b:
            raise Fault(f"the link joins {a} to itself", path=("links", index), hint="name two nodes")
        if a in hosts and b in hosts:
            raise Fault(
                f"the link joins two hosts, {a} and {b}", path=("links", index), hint="put a switch between"
            )
    candidates = {name: count(1) for name in switches}

    def assign(index: int, name: str, chosen: int | None) -> int | None:
        if name in hosts:
            return None
        number = chosen or next(n for n in candidates[name] if n not in taken[name])
        if number >= CPU_PORT:
            raise Fault(
                f"{name} has more than {CPU_PORT - 1} links", path=("links", index), hint="add a switch"
            )
        return number

    return [
        [assign(index, name, chosen) for name, chosen in zip(link.ends, link.ports, strict=True)]
        for index, link in enumerate(links)
    ]
