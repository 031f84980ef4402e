"""Scales all the rates of a network, so that a slow switch sees the same proportions."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel

from fairlane.model.network import Network
from fairlane.model.traffic import Traffic
from fairlane.model.units import Unit

Scalable = TypeVar("Scalable")


def scaled(value: Scalable, scale: float) -> Scalable:
    """A copy of a network, or of any of its parts, with every `Rate` multiplied."""
    return value if scale == 1 else _scale(value, scale, is_rate=False)


def packet_load(network: Network, traffic: Sequence[Traffic]) -> float:
    """Roughly how many packets a second the switches handle together, which share this machine's cores."""
    fastest = max((link.rate or 0 for link in network.links), default=0)
    offered = sum((entry.rate or fastest) * entry.flows / 8 / entry.frame_size for entry in traffic)
    carried = min(offered, fastest / 8 / min(entry.frame_size for entry in traffic)) if traffic else 0
    return offered + carried * min(3, len(network.topology.switches) - 1)


def fitting_scale(load: float, capacity: float) -> float:
    """The largest of 1, 0.5, 0.2, 0.1, ... at which the load is at most the capacity."""
    if load <= capacity:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(capacity / load))
    return next(step * decade for step in (5, 2, 1) if step * decade <= capacity / load or step == 1)


def _scale(value: Any, scale: float, *, is_rate: bool) -> Any:
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        changed = {
            name: _scale(getattr(value, name), scale, is_rate=_holds_rate(field.annotation, *field.metadata))
            for name, field in fields.items()
        }
        # Made anew rather than copied, so that nothing cached from the old rates comes along.
        return type(value).model_construct(value.model_fields_set, **changed)
    if isinstance(value, dict):
        return {key: _scale(item, scale, is_rate=is_rate) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return type(value)(_scale(item, scale, is_rate=is_rate) for item in value)
    return float(f"{value * scale:.12g}") if is_rate and isinstance(value, int | float) else value


def _holds_rate(*hints: object) -> bool:
    return any(
        hint.name == "rate" if isinstance(hint, Unit) else _holds_rate(*get_args(hint)) for hint in hints
    )
