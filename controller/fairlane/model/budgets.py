"""The `budgets` section: how much each port may ask of the controller."""

from typing import Annotated

from pydantic import Field

from fairlane.model.base import Section

PerSecond = Annotated[int, Field(ge=1, le=1_000_000)]


class Budgets(Section):
    """Packets a second for each port and each purpose, enforced in the data plane."""

    packet_ins: PerSecond = 2000
    """Misses, requests for admission, frames that a rule sends, and peer messages: this many of each."""
    new_flows: PerSecond = 200
    """Reports of a flow's first packet."""
    flow_reports: PerSecond = 2000
    """Periodic reports of running flows."""
    neighbour_discovery: PerSecond = 2000
    """ARP and neighbour solicitations, which no fair share holds back."""
