"""The `peers` section: rules that switches install on each other."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from fairlane.model.base import Fault, NodeName, Section, require_known, within
from fairlane.model.fairness import one_or_many
from fairlane.model.rules import Rule
from fairlane.model.topology import Topology
from fairlane.model.units import Duration, Fraction, Rate

UNLIMITED = 255
"""As an LFI or a TTL, this is never counted down."""
DEFAULT_CAPACITY = 16_000
MOST_SPREAD_RULES = 1000
MOST_RULE_BYTES = 1280
"""Of a rule as JSON and its name again, so that it fits into one peer message."""

Levels = Annotated[int, Field(ge=1, le=UNLIMITED)]
Capacity = Annotated[int, Field(ge=0, le=DEFAULT_CAPACITY)]
Share = Annotated[Fraction, Field(gt=0)]


class Spread(Section):
    """A rule that one switch is told, and passes on."""

    rule: Rule
    """Written as under `rules`. A switch that it does not list only passes it on."""
    via: NodeName
    """The switch that the coordinator tells."""
    lfi: Levels = UNLIMITED
    """How many switches along a path may install it. 255 is no limit."""
    ttl: Levels = UNLIMITED
    """How many switches along a path may see it. 255 is no limit."""

    def check(self, topology: Topology) -> None:
        ordinary = [name for name, device in topology.switches.items() if not device.soft_for]
        require_known(self.via, ordinary, "switch", ("via",))
        size = len((self.rule.name + self.rule.model_dump_json(exclude_defaults=True)).encode())
        if size > MOST_RULE_BYTES:
            raise Fault(
                f"the rule is {size - MOST_RULE_BYTES} bytes too long for a peer message",
                path=("rule",),
                hint="install it as an ordinary rule",
            )


class Overload(Section):
    """When a switch hands rules to a neighbour by itself."""

    above: Annotated[Rate, Field(gt=0)]
    """A switch that is offered more traffic than this delegates."""
    below: Rate | None = None
    """It takes its rules back under this. Left out, half of `above`."""
    share: Share = 0.3
    """The part of its traffic whose rules it hands over."""
    tolerance: Fraction = 0.05
    """How far from `share` an aggregate may be."""
    hold: Duration = 2.0
    """How long the load must stay past a threshold, and the pause between two attempts."""
    switches: Annotated[tuple[NodeName, ...], BeforeValidator(one_or_many)] = ()
    """Left out, every switch."""

    @model_validator(mode="after")
    def _thresholds_in_order(self) -> Self:
        if self.below is not None and self.below >= self.above:
            raise Fault("`below` must be less than `above`", path=("below",), hint="leave it out for half")
        return self

    @property
    def relieved_below(self) -> float:
        return self.above / 2 if self.below is None else self.below


class Peers(Section):
    capacity: Capacity | dict[NodeName, Capacity] = DEFAULT_CAPACITY
    """A switch rejects a neighbour's rules once it holds this many: one number, or one for each switch."""
    spread: Annotated[tuple[Spread, ...], Field(max_length=MOST_SPREAD_RULES)] = ()
    """Rules that travel from switch to switch."""
    delegation: Overload | None = None
    """Left out, a switch delegates only on command."""

    def capacity_of(self, switch: str) -> int:
        return (
            self.capacity if isinstance(self.capacity, int) else self.capacity.get(switch, DEFAULT_CAPACITY)
        )

    def check(self, topology: Topology) -> None:
        for name in self.capacity if isinstance(self.capacity, dict) else ():
            require_known(name, topology.switches, "switch", ("capacity", name))
        for index, name in enumerate(self.delegation.switches if self.delegation else ()):
            require_known(name, topology.switches, "switch", ("delegation", "switches", index))
        for index, spread in enumerate(self.spread):
            with within("spread", index):
                spread.check(topology)
