"""The `declared_flows` section: flows with a token bucket and an end-to-end delay requirement."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal

from pydantic import Field

from fairlane.model.addresses import address_bits
from fairlane.model.base import Fault, Label, NodeName, Section, require_known
from fairlane.model.match import PROTOCOLS
from fairlane.model.nodes import Host
from fairlane.model.packet_rate import PacketRate
from fairlane.model.units import Duration

FiveTuple = tuple[int, int, int, int, int]
"""Source, destination, protocol and the two ports, as in a `FlowKey`."""
TransportPort = Annotated[int, Field(ge=1, le=65535)]


class DeclaredFlow(Section):
    """One direction of a TCP or UDP conversation, which the CFEs on its path place and police."""

    name: Label
    src: NodeName
    """The host that sends."""
    dst: NodeName
    """The host that receives."""
    protocol: Literal["udp", "tcp"] = "udp"
    src_port: TransportPort
    dst_port: TransportPort
    ipv6: bool = False
    """For hosts with both kinds of address: the flow uses their `ip6`."""
    rate: Annotated[PacketRate, Field(ge=1, le=1e9)]
    """Its token bucket's packets a second. The excess is dropped."""
    burst: Annotated[int, Field(ge=1, le=10**9)]
    """Its token bucket's size, in packets."""
    delay: Duration | None = None
    """The most that it can bear from end to end. Left out, it is only policed and counted."""
    weight: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0
    """What meeting its requirement is worth, when not all can be met."""

    def five_tuple(self, hosts: Mapping[str, Host]) -> FiveTuple:
        """Raises a Fault if the hosts cannot have such a flow."""
        require_known(self.src, hosts, "host", ("src",))
        require_known(self.dst, hosts, "host", ("dst",))
        if self.src == self.dst:
            raise Fault(f"the flow goes from {self.src} to itself", path=("dst",), hint="name two hosts")
        if not hosts[self.dst].routed:
            raise Fault(f"no route leads to {self.dst}", path=("dst",), hint="it is marked `routed: false`")
        for src in hosts[self.src].addresses:
            for dst in hosts[self.dst].addresses:
                if src.version == dst.version and (src.version == 6 or not self.ipv6):
                    ends = address_bits(src), address_bits(dst)
                    return *ends, PROTOCOLS[self.protocol], self.src_port, self.dst_port
        raise Fault(
            f"{self.src} and {self.dst} have no IP version in common that the flow may use",
            hint="give them an `ip6`",
        )


def check_flows(flows: Iterable[DeclaredFlow], hosts: Mapping[str, Host]) -> None:
    """The path of a Fault begins with the flow's position."""
    names: set[str] = set()
    owners: dict[FiveTuple, str] = {}
    for index, flow in enumerate(flows):
        if flow.name in names:
            raise Fault(f"two flows are named {flow.name!r}", path=(index, "name"), hint="rename one")
        names.add(flow.name)
        try:
            other = owners.setdefault(flow.five_tuple(hosts), flow.name)
        except Fault as fault:
            raise Fault(fault.cause, path=(index, *fault.path), hint=fault.hint) from None
        if other != flow.name:
            raise Fault(
                f"{flow.name!r} and {other!r} have the same hosts, protocol and ports",
                path=(index,),
                hint="declare a flow once",
            )
