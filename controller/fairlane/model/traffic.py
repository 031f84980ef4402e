"""The `traffic` section: what the lab's demo and the simulator send."""

from typing import Annotated, Literal

from pydantic import Field

from fairlane.model.base import Label, NodeName, Section
from fairlane.model.match import Tos
from fairlane.model.units import Duration, Rate


class Traffic(Section):
    src: NodeName
    dst: NodeName
    name: Label | None = None
    protocol: Literal["udp", "tcp"] = "udp"
    rate: Annotated[Rate, Field(gt=0)] | None = None
    """What each flow offers, in Ethernet frame bits. UDP needs one."""
    flows: Annotated[int, Field(ge=1, le=50_000)] = 1
    frame_size: Annotated[int, Field(ge=60, le=1514)] = 1000
    dst_port: Annotated[int, Field(ge=1, le=65535)] | None = None
    tos: Tos = 0
    start: Duration = 0.0
    stop: Duration | None = None
    new_flow_per_packet: bool = False
