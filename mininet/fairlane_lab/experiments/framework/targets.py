"""What a measured value has to be."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    """A closed range, and how to say it."""

    text: str
    low: float = -math.inf
    high: float = math.inf

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high


def format_number(value: float) -> str:
    """Four significant digits, but every digit before the point."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def at_least(low: float) -> Target:
    return Target(f"≥ {format_number(low)}", low=low)


def at_most(high: float) -> Target:
    return Target(f"≤ {format_number(high)}", high=high)


def between(low: float, high: float) -> Target:
    return Target(f"{format_number(low)} to {format_number(high)}", low, high)


def near(value: float, tolerance: float) -> Target:
    """Within `tolerance` of `value`, in the value's own unit."""
    text = f"{format_number(value)} ± {format_number(tolerance)}"
    return Target(text, value - tolerance, value + tolerance)


def equal_to(value: float) -> Target:
    return Target(f"exactly {format_number(value)}", value, value)
