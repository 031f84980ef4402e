"""The `traffic` section: what the lab's demo and the simulator send."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fairlane.model.base import Fault, Label, NodeName, Section
from fairlane.model.match import Tos
from fairlane.model.units import Duration, Rate


class Traffic(Section):
    """Some equal flows from one host to another."""

    src: NodeName
    """The host that sends."""
    dst: NodeName
    """The host that receives."""
    name: Label | None = None
    protocol: Literal["udp", "tcp"] = "udp"
    rate: Annotated[Rate, Field(gt=0)] | None = None
    """What each flow offers, in Ethernet frame bits. UDP needs one; without one, TCP takes all it can."""
    flows: Annotated[int, Field(ge=1, le=50_000)] = 1
    """How many such flows, each with a source port of its own."""
    frame_size: Annotated[int, Field(ge=60, le=1514)] = 1000
    """In bytes. Frames are at least 80 for UDP over IPv6, and 200 for TCP."""
    src_port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """That of the first flow. The others count up from it."""
    dst_port: Annotated[int, Field(ge=1, le=65535)] | None = None
    tos: Tos = 0
    ecn: bool = False
    """Whether the flows support ECN."""
    start: Duration = 0.0
    stop: Duration | None = None
    new_flow_per_packet: bool = False
    """For UDP: every packet has another source port."""
    congestion_control: Annotated[str, Field(pattern=r"^[a-z0-9_]{1,15}$")] = "cubic"
    """For TCP: one that the kernel has, such as cubic or reno."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.src == self.dst:
            raise Fault(f"the traffic goes from {self.src} to itself", path=("dst",), hint="name two hosts")
        if self.protocol == "udp" and self.rate is None:
            raise Fault("UDP traffic needs a rate", hint="add one, such as `rate: 2Mbit`")
        if self.protocol == "tcp" and self.new_flow_per_packet:
            raise Fault("TCP cannot change its port", path=("new_flow_per_packet",), hint="use UDP")
        if self.stop is not None and self.stop <= self.start:
            raise Fault("the traffic stops before it starts", path=("stop",), hint="both count from time 0")
        if self.src_port and self.src_port + self.flows > 65536:
            raise Fault("the flows' ports would pass 65535", path=("src_port",), hint="start lower")
        return self
