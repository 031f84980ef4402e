"""The `cache` section: per-flow rules, installed on a miss, in a table of limited size."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fairlane.model.base import Fault, NodeName, Section
from fairlane.model.fairness import one_or_many
from fairlane.model.units import Duration, Fraction

MAX_CAPACITY = 8192
Policy = Literal["adaptive", "vacancy", "timeout"]


class RuleCache(Section):
    capacity: Annotated[int, Field(ge=1, le=MAX_CAPACITY)] = 1024
    """The most per-flow rules on a switch, pinned ones included."""
    idle_timeout: Annotated[Duration, Field(ge=0.1, le=86400)] = 5.0
    """An entry goes idle after this long without a packet."""
    policy: Policy = "adaptive"
    """`timeout` deletes idle entries, `vacancy` keeps some, and `adaptive` keeps all that fit."""
    vacancy_down: Fraction = 0.1
    """Less free room than this raises an event, and makes `vacancy` flush its idle entries."""
    vacancy_up: Fraction = 0.5
    """More free room than this raises the opposite event. `vacancy` keeps up - down idle entries."""
    switches: Annotated[tuple[NodeName, ...], BeforeValidator(one_or_many)] = ()
    """Left out, every switch."""

    @model_validator(mode="after")
    def _thresholds_in_order(self) -> Self:
        if self.vacancy_down > self.vacancy_up:
            raise Fault(
                "vacancy_down is above vacancy_up",
                path=("vacancy_down",),
                hint="the defaults are 10% and 50%",
            )
        return self
