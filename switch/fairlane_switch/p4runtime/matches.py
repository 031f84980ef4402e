"""Converts between P4Runtime's field matches and the pairs that tables and value sets take."""

from collections.abc import Iterable, Iterator, Sequence

from fairlane_switch.errors import PipelineError
from fairlane_switch.p4runtime.common import decode, encode, invalid
from fairlane_switch.protos import p4i, p4r
from fairlane_switch.table import prefix_mask

_KINDS = {
    p4i.MatchField.EXACT: "exact",
    p4i.MatchField.LPM: "lpm",
    p4i.MatchField.TERNARY: "ternary",
    p4i.MatchField.RANGE: "range",
    p4i.MatchField.OPTIONAL: "optional",
}


class MatchCodec:
    """A pair is a value and a mask, or the two ends of a range."""

    def __init__(self, fields: Sequence[p4i.MatchField]) -> None:
        for field in fields:
            if field.match_type not in _KINDS:
                raise PipelineError(f"the match kind of {field.name!r} is not supported")
        self._fields = {
            field.id: (place, _KINDS[field.match_type], field.bitwidth, (1 << field.bitwidth) - 1, field.name)
            for place, field in enumerate(fields)
        }
        self.kinds = [kind for _, kind, *_ in self._fields.values()]
        self._wildcards: list[tuple[int, int] | None] = [
            None if kind == "exact" else (0, ones if kind == "range" else 0)
            for _, kind, _, ones, _ in self._fields.values()
        ]

    def decode(self, matches: Iterable[p4r.FieldMatch]) -> list[tuple[int, int]]:
        pairs, wildcards = self._wildcards.copy(), self._wildcards
        for match in matches:
            if (field := self._fields.get(match.field_id)) is None:
                raise invalid(f"there is no match field with id {match.field_id}")
            place, kind, bits, ones, name = field
            if not match.HasField(kind):  # type: ignore[arg-type]
                raise invalid(f"field {name!r} takes a match of kind {kind}")
            if pairs[place] is not wildcards[place]:
                raise invalid(f"field {name!r} is matched twice")
            if kind == "exact":
                pairs[place] = decode(match.exact.value, bits), ones
            else:
                pairs[place] = _inexact(match, kind, bits, name)
                if pairs[place] == wildcards[place]:
                    raise invalid(f"to match any value of field {name!r}, leave the field out")
        if None in pairs:
            name = next(name for place, *_, name in self._fields.values() if pairs[place] is None)
            raise invalid(f"exact field {name!r} is missing")
        return pairs  # type: ignore[return-value]

    def encode(self, pairs: Sequence[tuple[int, int]]) -> Iterator[p4r.FieldMatch]:
        for field_id, (place, kind, *_) in self._fields.items():
            if pairs[place] == self._wildcards[place]:
                continue
            match, (first, second) = p4r.FieldMatch(field_id=field_id), pairs[place]
            if kind == "range":
                match.range.low, match.range.high = encode(first), encode(second)
            else:
                getattr(match, kind).value = encode(first)
            if kind == "lpm":
                match.lpm.prefix_len = second.bit_count()
            elif kind == "ternary":
                match.ternary.mask = encode(second)
            yield match


def _inexact(match: p4r.FieldMatch, kind: str, bits: int, name: str) -> tuple[int, int]:
    if kind == "range":
        low, high = decode(match.range.low, bits), decode(match.range.high, bits)
        if low > high:
            raise invalid(f"the range of field {name!r} ends before it starts")
        return low, high
    if kind == "optional":
        return decode(match.optional.value, bits), (1 << bits) - 1
    if kind == "lpm":
        if not 0 <= match.lpm.prefix_len <= bits:
            raise invalid(f"the prefix length of field {name!r} must be from 1 to {bits}")
        value, mask = decode(match.lpm.value, bits), prefix_mask(bits, match.lpm.prefix_len)
    else:
        value, mask = decode(match.ternary.value, bits), decode(match.ternary.mask, bits)
    if value & ~mask:
        raise invalid(f"the value of field {name!r} has bits set outside its mask or prefix")
    return value, mask
