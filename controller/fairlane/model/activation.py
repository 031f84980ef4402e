"""The `activate` of a rule, which makes it an inactive flow."""

from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fairlane.model.base import Fault, Label, Section
from fairlane.model.match import Match
from fairlane.model.units import Duration, format_duration

MOST_INACTIVE_FLOWS = 4000
SLOTS = 512
"""How many one switch can hold, as in sizes.p4."""


def _instant(value: object) -> datetime:
    try:
        if isinstance(value, str) and ":" not in value:
            value = float(value)
        if isinstance(value, int | float) and not isinstance(value, bool):
            value = datetime.fromtimestamp(value, UTC)
        instant = datetime.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(instant, datetime) and 2000 <= instant.year < 3000:
            return instant.astimezone(UTC)
    except (ValueError, OverflowError, OSError):
        pass
    raise Fault(
        f"{str(value)[:80]!r} is not a date and time in this millennium",
        hint="write 2030-01-31T22:00:00Z or Unix seconds; for a delay, use `after`",
    )


def _flag(value: object) -> object:
    if not isinstance(value, bool):  # not echoed, since it may be meant as a secret
        raise Fault("Fairlane draws each token itself", hint="write `token: true`, then run `token NAME`")
    return value


class Activation(Section):
    """What an inactive flow waits for. With no condition, it waits for the command `activate`."""

    token: Annotated[bool, BeforeValidator(_flag)] = False
    """Wait for a packet with the flow's token, which the command `token` shows."""
    on_flow: Match | None = None
    """Wait until one of the rule's switches sees such a packet."""
    at: Annotated[datetime, BeforeValidator(_instant, json_schema_input_type=str | float)] | None = None
    """Wait until this date and time. Without a zone, it is local time."""
    after: Annotated[Duration, Field(le=1e9)] | None = None
    """Wait this long from when the flow is armed."""
    need: Literal["any", "all"] = "any"
    """How many of the conditions must have been met."""
    follows: Label | None = None
    """Instead of conditions: become active together with the rule of this name."""

    @model_validator(mode="after")
    def _follower_has_no_conditions(self) -> Self:
        if self.follows and self.conditions:
            raise Fault(
                "a rule that follows another has no conditions of its own",
                path=("follows",),
                hint=f"put them in {self.follows!r}",
            )
        return self

    @property
    def conditions(self) -> list[str]:
        texts = (
            self.token and "token",
            self.on_flow and f"flow {self.on_flow}",
            self.at and f"at {self.at.isoformat()}",
            self.after is not None and f"after {format_duration(self.after)}",
        )
        return [text for text in texts if text]

    @property
    def needs_all(self) -> bool:
        return self.need == "all" and bool(self.conditions)

    def due(self, armed: float) -> float | None:
        """The Unix time at which its condition of time is met, if it has one."""
        times = [self.at.timestamp()] if self.at else []
        times += [] if self.after is None else [armed + self.after]
        return (max if self.needs_all else min)(times, default=None)

    def __str__(self) -> str:
        return (" and " if self.needs_all else " or ").join(self.conditions) or "command"


def _short_forms(given: object) -> object:
    match given:
        case "manual":
            return {}
        case "token":
            return {"token": True}
        case {"any": dict(conditions), **rest} if not rest:
            return {"need": "any", **conditions}
        case {"all": dict(conditions), **rest} if not rest:
            return {"need": "all", **conditions}
    return given


_Written = Activation | Literal["token", "manual"] | dict[Literal["any", "all"], Activation]
WrittenActivation = Annotated[Activation, BeforeValidator(_short_forms, json_schema_input_type=_Written)]
