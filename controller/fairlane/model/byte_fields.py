"""Fields at an offset, and the named headers that stand for them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from ipaddress import ip_address
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, ConfigDict, Field, PlainSerializer, StringConstraints, model_validator

from fairlane.model.base import Fault, Label, Section, require_known

WINDOW = 128
"""How many bytes of a frame the pipeline can see."""

Base = Literal["frame", "l3", "l4"]
_EARLIEST: dict[Base, int] = {"frame": 0, "l3": 14, "l4": 34}
_BYTE_LIST = re.compile(r"[0-9a-f]{2}([:\- ][0-9a-f]{2})+")
_TEXT = "text:"


def _read(value: object) -> tuple[int, int | None]:
    """A value, and how many bytes it was written with, if its form shows that."""
    if isinstance(value, int) and not isinstance(value, bool) and value >= 0:
        return value, None
    data = value if isinstance(value, bytes) else None
    if isinstance(value, str):
        text = value.strip().lower()
        if value.startswith(_TEXT):
            data = value.removeprefix(_TEXT).encode(errors="replace")
        elif re.fullmatch(r"0x[0-9a-f]+", text):
            return int(text, 16), (len(text) - 1) // 2
        elif re.fullmatch(r"0b[01]+|0|[1-9][0-9]{0,400}", text):
            return int(text, 0), None
        elif _BYTE_LIST.fullmatch(text):
            data = bytes.fromhex(re.sub("[:-]", "", text))
        else:
            with suppress(ValueError):
                data = ip_address(text).packed
    if not data:
        raise Fault(
            f"{value!r:.80} is not a value",
            hint='write a number, "0xbe00", "be:00", an IP address or "text:GET"',
        )
    return int.from_bytes(data), len(data)


def _size(value: object) -> int:
    number, written = _read(value)
    return written or (number.bit_length() + 7) // 8


Bits = Annotated[
    int,
    BeforeValidator(lambda value: _read(value)[0], json_schema_input_type=int | str),
    PlainSerializer(hex, return_type=str, when_used="json"),
]
Offset = Annotated[int, Field(ge=0)]
Length = Annotated[int, Field(ge=1)]
Identifier = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_-]{0,63}$")]


def _require_in_window(base: Base, offset: int, length: int, path: tuple[str, ...]) -> None:
    if (end := _EARLIEST[base] + offset + length) > WINDOW:
        where = "" if base == "frame" else f", since {base} begins at byte {_EARLIEST[base]} or later"
        raise Fault(
            f"the field ends at byte {end}, past the window of the first {WINDOW} bytes{where}",
            path=path,
            hint=f"offset + length can be {WINDOW - _EARLIEST[base]} at most",
        )


class ByteField(Section):
    model_config = ConfigDict(json_schema_extra={"required": ["offset", "value"]})

    offset: Offset
    """In bytes from `base`."""
    length: Length
    """In bytes. It can be left out if the value is quoted hexadecimal, an address or text."""
    value: Bits
    """A number, "0xbe00", "be:00", an IP address or "text:GET". Most significant byte first."""
    mask: Bits | None = None
    """The bits that count. Left out, all do."""
    base: Base = "frame"
    """What the offset counts from: the frame's start, its L3 header or its L4 header."""
    name: Label | None = None
    """For listings and messages."""

    @model_validator(mode="before")
    @classmethod
    def _values_fit(cls, given: Any) -> Any:
        """Here, since a number forgets how many leading zeros it was written with."""
        for key in ("value", "mask") if isinstance(given, dict) else ():
            try:
                written, size = _read(given[key])[1], _size(given[key])
            except (KeyError, Fault):
                continue
            if key == "value" and written and "length" not in given:
                given = given | {"length": written}
            with suppress(KeyError, TypeError, ValueError, OverflowError):
                if size > (length := int(given["length"])) > 0:
                    break
        else:
            return given
        raise Fault(
            f"the {key} is {size} bytes long, but the length is {length}",
            path=(key,),
            hint=f"shorten the {key}, or write `length: {size}`",
        )

    @model_validator(mode="after")
    def _in_window(self) -> Self:
        _require_in_window(self.base, self.offset, self.length, ("offset",))
        return self

    @property
    def bits(self) -> int:
        return (1 << 8 * self.length) - 1 if self.mask is None else self.mask

    @property
    def title(self) -> str:
        return self.name or f"{self.base}[{self.offset}:{self.offset + self.length}]"

    def __str__(self) -> str:
        if self.name and self.bits:  # as it was written, for a header's field that is not whole bytes
            shift = (self.bits & -self.bits).bit_length() - 1
            if "." in self.name and (self.bits >> shift) + 1 == 1 << self.bits.bit_count():
                return f"{self.name}={(self.value & self.bits) >> shift:#x}"
        width = 2 + 2 * self.length
        mask = "" if self.mask is None else f"/{self.mask:#0{width}x}"
        return f"{self.title}={self.value:#0{width}x}{mask}"


class Masked(Section):
    value: Bits
    """Written as for `bytes`."""
    mask: Bits | None = None
    """The bits that count. Left out, all do."""


def _or_alone(key: str) -> BeforeValidator:
    """Lets a mapping with only this key be written as its value."""
    return BeforeValidator(
        lambda value: value if isinstance(value, dict | Section) else {key: value},
        json_schema_input_type=int | str | dict[str, int | str],
    )


NamedValues = dict[str, Annotated[Masked, _or_alone("value")]]


class HeaderField(Section):
    length: Length | None = None
    """In bytes. A field that is written as one number has that length."""
    bits: Length | None = None
    """Instead of `length`, for a field that is not whole bytes."""
    offset: Offset | None = None
    """In bytes from the header's start. Left out, the field follows the one before it."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.length is None) == (self.bits is None):
            raise Fault("a field has either `length` or `bits`", hint="write {length: 2} or {bits: 4}")
        return self


class _Span(NamedTuple):
    offset: int
    length: int
    shift: int
    bits: int


class Header(Section):
    """A header of the user's own, whose fields rules can name as HEADER.FIELD."""

    base: Base = "frame"
    """What `offset` counts from: the frame's start, its L3 header or its L4 header."""
    offset: Offset = 0
    """Where the header begins, in bytes."""
    fields: Annotated[dict[Identifier, Annotated[HeaderField, _or_alone("length")]], Field(min_length=1)]
    """In their order on the wire."""

    @model_validator(mode="after")
    def _in_window(self) -> Self:
        for name, span in self.spans():
            _require_in_window(self.base, span.offset, span.length, ("fields", name))
        return self

    def spans(self) -> Iterator[tuple[str, _Span]]:
        """The whole bytes that hold each field, and where in them it lies."""
        end = 8 * self.offset
        for name, field in self.fields.items():
            start = end if field.offset is None else 8 * (self.offset + field.offset)
            end = start + (field.bits or 8 * (field.length or 0))
            yield name, _Span(start // 8, (end + 7) // 8 - start // 8, -end % 8, end - start)


def byte_fields(named: NamedValues, headers: Mapping[str, Header]) -> Iterator[ByteField]:
    """What each HEADER.FIELD stands for."""
    for name, wanted in named.items():
        header_name, dot, field_name = name.partition(".")
        path = ("fields", name)
        if not dot:
            raise Fault(f"{name!r} names no header", path=path, hint="write HEADER.FIELD")
        require_known(header_name, headers, "header", path)
        header = headers[header_name]
        require_known(field_name, header.fields, f"field of {header_name}", path)
        span = dict(header.spans())[field_name]
        whole = (1 << span.bits) - 1
        for key, number in wanted:
            if number is not None and number > whole:
                raise Fault(
                    f"the {key} {number:#x} is longer than the field's {span.bits} bits",
                    path=path,
                    hint=f"it can be {whole:#x} at most",
                )
        mask = (whole if wanted.mask is None else wanted.mask) << span.shift
        yield ByteField(
            offset=span.offset,
            length=span.length,
            value=wanted.value << span.shift,
            mask=None if mask.bit_count() == 8 * span.length else mask,
            base=header.base,
            name=name,
        )
