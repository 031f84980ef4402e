"""The `rules` section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fairlane.model.base import Fault, Label, NodeName, Section, require_known
from fairlane.model.fairness import Terms, one_or_many
from fairlane.model.match import Match, PortTarget
from fairlane.model.topology import Topology

MAX_PRIORITY = 1000


class RuleQos(Terms):
    scope: Literal["flow", "aggregate"] = "flow"
    """Whether the terms hold for each matching flow, or for all of them together."""


class Rule(Section):
    name: Label
    switches: Annotated[tuple[NodeName, ...], BeforeValidator(one_or_many)] = ()
    """Left out, every switch."""
    match: Match = Match()
    priority: Annotated[int, Field(ge=0, le=MAX_PRIORITY)] = 0
    """Higher wins. Among equals: a whole 5-tuple, then the longest dst_ip alone, then file order."""
    action: Literal["forward", "drop", "controller"] | None = None
    port: PortTarget | None = None
    """Where to forward: a port number or a neighbour."""
    failover: PortTarget | None = None
    """Where to forward while `port` is down."""
    qos: RuleQos | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if self.action is None and self.qos is None:
            raise Fault("the rule does nothing", hint="give it an `action`, a `qos`, or both")
        if self.action == "forward" and self.port is None:
            raise Fault("forward needs a port", path=("action",), hint="add `port:`, a number or a neighbour")
        if self.action != "forward" and (self.port is not None or self.failover is not None):
            raise Fault("only a forward rule has ports", hint="write `action: forward`")
        return self

    def applies_to(self, switch: str) -> bool:
        return not self.switches or switch in self.switches

    def check(self, topology: Topology) -> None:
        """Raise a Fault if the rule names a switch or a port that the network lacks."""
        for index, name in enumerate(self.switches):
            require_known(name, topology.switches, "switch", ("switches", index))
            if fast := topology.switches[name].soft_for:
                raise Fault(f"{name} is a software switch", path=("switches", index), hint=f"name {fast}")
        ordinary = [name for name, device in topology.switches.items() if not device.soft_for]
        targets = {
            ("port",): self.port,
            ("failover",): self.failover,
            ("match", "in_port"): self.match.in_port,
        }
        for path, target in targets.items():
            if target is not None:
                for name in self.switches or ordinary:
                    try:
                        if topology.switches[name].port(target).internal:
                            raise Fault(f"{target} is internal to {name}", hint="name an external port")
                    except Fault as fault:
                        hint = fault.hint if self.switches else "list the rule's `switches`"
                        raise Fault(fault.cause, path=path, hint=hint) from None
