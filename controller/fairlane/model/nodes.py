"""The `hosts`, `switches` and `links` sections."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from fairlane.model.addresses import Address, Mac, Prefix
from fairlane.model.base import Fault, NodeName, Section
from fairlane.model.cfe import Cfe
from fairlane.model.units import Duration, Fraction, Rate

CPU_PORT = 255
PortNumber = Annotated[int, Field(ge=1, lt=CPU_PORT)]


class Host(Section):
    ip: Address
    """Its IPv4 or IPv6 address."""
    ip6: Address | None = None
    """An IPv6 address beside an IPv4 one."""
    mac: Mac | None = None
    """Derived from `ip` when left out."""
    prefixes: tuple[Prefix, ...] = ()
    """Further addresses that are routed to this host."""
    routed: bool = True
    """False for a host that only rules lead to. It may repeat another host's addresses."""

    @model_validator(mode="after")
    def _one_address_per_family(self) -> Self:
        if self.ip6 and (self.ip6.version, self.ip.version) != (6, 4):
            raise Fault(
                "ip6 is for an IPv6 address beside an IPv4 one",
                path=("ip6",),
                hint="write {ip: 10.0.0.1, ip6: 'fd00::1'}",
            )
        return self

    @property
    def addresses(self) -> tuple[Address, ...]:
        return (self.ip, self.ip6) if self.ip6 else (self.ip,)

    @property
    def mac_address(self) -> str:
        return self.mac or (bytes([2, self.ip.version]) + self.ip.packed[-4:]).hex(":")


class Tls(Section):
    """PEM files for mutual TLS."""

    ca: Path
    """The authority that signed the other side's certificate."""
    certificate: Path
    """Ours."""
    key: Path
    """The private key of our certificate."""


class Switch(Section):
    address: str | None = None
    """Its P4Runtime server as host:port. The nth switch defaults to 127.0.0.1:(50050 + n)."""
    device_id: Annotated[int, Field(ge=1, lt=2**32)] | None = None
    """The nth switch defaults to n."""
    tls: Tls | None = None
    """Mutual TLS towards the P4Runtime server."""
    agent: str | None = None
    """Where `fairlane agent` serves this switch, as host:port. Left out, the controller runs the agent."""
    cfe: Cfe | None = None
    """Makes it a combined forwarding element."""

    @field_validator("address", "agent")
    @classmethod
    def _host_and_port(cls, address: str | None) -> str | None:
        if address is not None:
            host, _, port = address.rpartition(":")
            if not (host and port.isascii() and port.isdigit() and 0 < int(port) < 65536):
                raise Fault(f"{address!r} is not a host and port", hint="write it as 127.0.0.1:50051")
        return address


class Link(Section):
    ends: tuple[NodeName, NodeName]
    """Two switches, or a host and a switch."""
    ports: tuple[PortNumber | None, PortNumber | None] = (None, None)
    """The switch port at each end. Left out, a switch's links take its free ports in file order."""
    rate: Annotated[Rate, Field(gt=0)] | None = None
    """In each direction, counting Ethernet frame bytes. Only links with a rate are shared fairly."""
    delay: Duration = 0.0
    """One way."""
    loss: Fraction = 0.0
    """The chance that the lab drops a frame."""
