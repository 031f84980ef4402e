"""A switch's `cfe` option."""

from typing import Annotated, Literal

from pydantic import Field

from fairlane.model.base import Section
from fairlane.model.packet_rate import PacketRate
from fairlane.model.units import Duration

MOST_FLOWS = 10_000


class Cfe(Section):
    """Makes a switch a combined forwarding element: a small fast table, and software switches beside it."""

    table_size: Annotated[int, Field(ge=0, le=MOST_FLOWS)]
    """The exact rules that the fast switch holds."""
    soft_switches: Annotated[int, Field(ge=1, le=32)]
    """How many. Those of s1 are s1-soft1, s1-soft2 and so on, and need not be listed or linked."""
    hard_rate: Annotated[PacketRate, Field(gt=0)]
    """The packets a second that the fast switch can serve, for the delay bounds."""
    soft_rate: Annotated[PacketRate, Field(gt=0)]
    """The same, for each software switch."""
    delta: Literal["delta1", "mean", "delta2"] = "delta2"
    """How much the bounds let bursts grow inside the element. delta1 is the safest."""
    measure: bool = True
    """Whether flows that nobody declared are measured, counted in the bounds and given spare fast rules."""
    burst_time: Annotated[Duration, Field(le=60)] = 0.5
    """A measured flow is taken to burst this much of its rate."""
    interval: Annotated[Duration, Field(ge=0.1, le=3600)] = 1.0
    """How often the measured rates are looked at."""

    def soft_names(self, switch: str) -> list[str]:
        return [f"{switch}-soft{number}" for number in range(1, self.soft_switches + 1)]
