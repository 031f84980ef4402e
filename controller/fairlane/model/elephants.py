"""The `elephants` section: large flows, and when they are moved."""

from typing import Annotated

from pydantic import Field

from fairlane.model.base import Section
from fairlane.model.units import Duration, Fraction, Size


class Elephants(Section):
    """Without this section, no flow counts as an elephant."""

    threshold: Annotated[Size, Field(gt=0)] = 1_000_000
    """A flow is an elephant once it has sent this much."""
    reroute: bool = True
    """Move elephants to less loaded paths."""
    min_gain: Annotated[Fraction, Field(ge=0.01, lt=1)] = 0.2
    """A move must make the flow's busiest link less used by this fraction."""
    hold_time: Annotated[Duration, Field(ge=0.5, le=86400)] = 5.0
    """The least time between a flow's first two moves. It doubles with each further move."""
    extra_hops: Annotated[int, Field(ge=0, le=16)] = 2
    """How much longer than the shortest path an elephant's path may be."""
