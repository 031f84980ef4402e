"""`explain`: follow one flow from switch to switch, and say what happens to it."""

from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Annotated

from pydantic import Field

from fairlane.agent.tracing import Step, Tracing
from fairlane.coordinator.links import Links
from fairlane.coordinator.service import Service
from fairlane.model.addresses import address_bits
from fairlane.model.base import suggest
from fairlane.model.errors import FairlaneError
from fairlane.model.flows import CONTEXT_ANSWERED, FlowKey
from fairlane.model.match import PROTOCOLS, Protocol, Tos
from fairlane.model.topology import Port
from fairlane.model.units import Rate, format_fraction, format_rate
from fairlane.rpc import Message, command

TransportPort = Annotated[int, Field(ge=0, le=65535)]
Addresses = list[IPv4Address | IPv6Address]

# For what the user leaves open while no such flow runs: ports that no rule is likely to name.
_ASSUMED = {"protocol": PROTOCOLS["udp"], "src_port": 61_234, "dst_port": 61_234}


class HopInfo(Message):
    switch: str
    decided_by: str
    action: str
    towards: str | None = None
    link: Rate | None = None
    qos_rule: str = ""
    subscriber: str = ""
    allowed: Rate | None = None
    """To the flow's subscriber, on this link."""
    offered: Rate | None = None
    """By this flow."""
    dropped: int | None = None


class Explanation(Message):
    flow: str
    running: bool
    path: list[str]
    arrives: bool
    bottleneck: str
    drops: list[str]
    """Why packets of this flow are being dropped, or would be."""
    notes: list[str]
    hops: list[HopInfo]


class Explaining(Service):
    @command
    async def explain(
        self,
        src: str,
        dst: str,
        protocol: Protocol | None = None,
        dst_port: TransportPort | None = None,
        src_port: TransportPort | None = None,
        tos: Tos | None = None,
        vlan: Annotated[int, Field(ge=0, le=4095)] | None = None,
    ) -> Explanation:
        """Say which path and rules a flow gets, its share and bottleneck, and why it loses packets.

        SRC and DST are hosts or addresses. What you leave out is taken from the fastest running flow
        that fits, and if none does, from a UDP flow on high ports.

        Example: explain alice server tcp 80
        """
        given = {"protocol": protocol, "src_port": src_port, "dst_port": dst_port, "tos": tos, "vlan": vlan}
        sender, sources = self._resolve(src)
        receiver, destinations = self._resolve(dst)
        if sender is None:
            raise FairlaneError(f"no host has the address {src}", hint="name the host that sends")
        entry = self.coordinator.network.topology.attachments[sender]
        pairs = [(one, other) for one in sources for other in destinations if one.version == other.version]
        if not pairs:
            raise FairlaneError(f"{src} and {dst} have no IP version in common", hint="give a host an `ip6`")
        key, running = await self._choose_flow(
            entry, pairs, {k: v for k, v in given.items() if v is not None}
        )
        walk = _Walk(self, entry)
        await walk.follow(key)
        arrives = walk.path[-1] == receiver and len(walk.path) > 1
        if not arrives and not walk.drops:
            walk.drops.append(f"it ends at {walk.path[-1]}, which does not have the address {dst}")
        notes = [] if running else ["no such flow is running; this is what one would get"]
        notes += ["other flows match too; give ports to choose one"] if running > 1 else []
        switches = [hop.switch for hop in walk.hops]
        notes += await self._other_rules(key, walk.hops)
        for service in self.coordinator.services.values():
            notes += await service.remarks(key, switches)
        return Explanation(
            flow=str(key)
            + (f" tos {key.tos}" if key.tos else "")
            + (f" vlan {key.vlan}" if key.vlan else ""),
            running=running > 0,
            path=walk.path,
            arrives=arrives,
            bottleneck=min(walk.limits, default=(0, 0, ""))[2],
            drops=walk.drops,
            notes=walk.notes + notes,
            hops=walk.hops,
        )

    async def _other_rules(self, key: FlowKey, hops: list[HopInfo]) -> list[str]:
        """The user may have left out the port, or the bytes, on which a rule depends."""
        found = await self.coordinator.each(
            Tracing, lambda part: part.rules_between(key.src, key.dst), [hop.switch for hop in hops]
        )
        used = {hop.decided_by.removeprefix("rule ") for hop in hops} | {hop.qos_rule for hop in hops}
        others = list(dict.fromkeys(name for names in found.values() for name in names if name not in used))
        more = f" and {len(others) - 5} more" if others[5:] else ""
        return (
            [f"other packets between these addresses may meet: {', '.join(others[:5])}{more}"]
            if others
            else []
        )

    def _resolve(self, text: str) -> tuple[str | None, Addresses]:
        hosts = self.coordinator.network.hosts
        if text in hosts:
            return text, list(hosts[text].addresses)
        try:
            address = ip_address(text)
        except ValueError:
            raise FairlaneError(
                f"{text!r} is neither a host nor an address", hint=suggest(text, hosts)
            ) from None
        owners = [
            (True, 129, name) if host.routed else (False, 129, name)
            for name, host in hosts.items()
            if address in host.addresses
        ]
        owners += [
            (h.routed, p.prefixlen, name) for name, h in hosts.items() for p in h.prefixes if address in p
        ]
        return max(owners)[2] if owners else None, [address]

    async def _choose_flow(
        self,
        entry: Port,
        pairs: list[tuple[IPv4Address | IPv6Address, IPv4Address | IPv6Address]],
        given: dict[str, int],
    ) -> tuple[FlowKey, int]:
        """The flow to explain, and how many running flows fit."""
        fields = given | {"in_port": entry.number, "context": 0}
        for src, dst in pairs if entry.switch in self.coordinator.joined else ():
            tracing = self.coordinator.part(entry.switch, Tracing)
            if found := await tracing.running(address_bits(src), address_bits(dst), fields):
                return found[0], len(found)
        src, dst = pairs[0]
        has_ports = given.get("protocol") in (None, PROTOCOLS["udp"], PROTOCOLS["tcp"])
        fields = (_ASSUMED if has_ports else {"src_port": 0, "dst_port": 0}) | fields
        return FlowKey(address_bits(src), address_bits(dst), family=src.version, **fields), 0


class _Walk:
    def __init__(self, service: Service, entry: Port) -> None:
        self.path = [entry.peer]
        self.hops: list[HopInfo] = []
        self.drops: list[str] = []
        self.notes: list[str] = []
        self.limits: list[tuple[bool, float, str]] = []
        """Places that bound the flow's rate. One that drops its packets now sorts first."""
        self._coordinator = service.coordinator
        self._devices = service.coordinator.network.topology.switches
        self._entry = entry

    async def follow(self, key: FlowKey) -> None:
        switch, in_port, visited = self._entry.switch, self._entry.number, set()
        self._cross(self._entry, f"{self._entry.peer} > {switch}")
        while (switch, in_port) not in visited:
            visited.add((switch, in_port))
            self.path.append(switch)
            if switch not in self._coordinator.joined:
                self.drops.append(f"{switch} cannot be asked: {self._coordinator.trouble[switch]}")
                return
            step = await self._step(switch, key._replace(in_port=in_port))
            port = self._devices[switch].ports.get(step.port)
            self._record(switch, step, port)
            if port is None:
                return
            if port.peer_port is None:
                self.path.append(port.peer)
                return
            switch, in_port = port.peer, port.peer_port
        self.drops.append(f"it runs in a loop through {switch}")

    async def _step(self, switch: str, key: FlowKey) -> Step:
        tracing = self._coordinator.part(switch, Tracing)
        step = await tracing.step(key)
        via = self._devices[switch].ports.get(step.port)
        if step.action == "request":
            self.notes.append(
                f"its first packet asks {switch} for a reservation; until then it is best effort"
            )
            return await tracing.step(key._replace(tos=0))
        if step.action != "detour" or via is None or via.peer not in self._coordinator.joined:
            return step
        self.notes.append(f"{switch} has its packets looked up at {via.peer}, and gets them back")
        held = await self._coordinator.part(via.peer, Tracing).step(key._replace(context=via.peer_port or 0))
        decided = {"decided_by": f"{held.decided_by} at {via.peer}"}
        if held.action == "drop":
            return step.model_copy(update={"action": "drop", "port": 0, **decided})
        answered = await tracing.step(key._replace(context=CONTEXT_ANSWERED), held.port)
        return answered if answered.decided_by else answered.model_copy(update=decided)

    def _record(self, switch: str, step: Step, port: Port | None) -> None:
        self.hops.append(
            HopInfo(
                switch=switch,
                decided_by=step.decided_by,
                action="fail over" if step.failed_over else step.action,
                towards=port.peer if port else None,
                link=port.link.rate if port else None,
                qos_rule=step.qos_rule,
                subscriber=step.share.subscriber if step.share else "",
                allowed=step.share.allowed if step.share else None,
                offered=step.rate,
                dropped=step.dropped,
            )
        )
        if port is None:
            self.drops.append(f"{switch}: {_dead_end(step)}")
            return
        place = f"{switch} > {port.peer}"
        self._cross(port, place)
        self.limits += [(not step.dropping, rate, f"{place}: {text}") for rate, text in _limits(step)]
        if step.dropping:
            self.drops.append(f"{place}: {_why_policed(step)}")
        elif (
            step.share and step.share.allowed is None and (step.rate or 0) > (port.link.rate or float("inf"))
        ):
            self.drops.append(f"{place}: it offers more than the link carries, so the queue overflows")

    def _cross(self, port: Port, place: str) -> None:
        if port.link.rate:
            self.limits.append(
                (True, port.link.rate, f"{place}: the link carries {format_rate(port.link.rate)}")
            )
        if port.link.loss:
            self.drops.append(f"{place}: the link is set to lose {format_fraction(port.link.loss)}")
        if health := self._coordinator.service(Links).failing.get((port.switch, port.number)):
            self.drops.append(f"{place}: the link is {health}")


def _dead_end(step: Step) -> str:
    if step.failed_over:
        return "its port is down, and it has no failover port"
    if step.action == "no route":
        return "there is no route to its destination"
    return f"{step.decided_by} {'sends it to the controller' if step.action == 'controller' else 'drops it'}"


def _limits(step: Step) -> Iterator[tuple[float, str]]:
    if step.terms and step.terms.ceiling:
        yield step.terms.ceiling, f"rule {step.qos_rule} has a ceiling of {format_rate(step.terms.ceiling)}"
    if (share := step.share) and share.allowed is not None:
        among = f" for {share.flows} flows" if share.flows > 1 else ""
        yield share.allowed, f"{share.subscriber} is allowed {format_rate(share.allowed, 3)}{among}"
    if step.action == "reserved" and step.dropping:
        yield 0, "its reserved rate"


def _why_policed(step: Step) -> str:
    offered, share = format_rate(step.rate or 0, 3), step.share
    if step.action == "reserved":
        return f"it offers {offered}, which is more than it has reserved"
    if step.terms and step.terms.ceiling and (step.rate or 0) > step.terms.ceiling:
        return f"it offers {offered}, above the ceiling of rule {step.qos_rule}"
    if share and share.allowed is not None and share.offered > share.allowed:
        demand, allowed = format_rate(share.offered, 3), format_rate(share.allowed, 3)
        return f"{share.subscriber} offers {demand} and is allowed {allowed}; the excess is dropped"
    return f"at {offered}, it runs ahead of its own share or token bucket"
