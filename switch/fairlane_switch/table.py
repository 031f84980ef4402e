"""One table of a loaded pipeline: turns matches and calls into the words that runtime/tables.h expects."""

import ctypes
import itertools
import struct
from collections.abc import Sequence
from typing import NamedTuple

from fairlane_switch.compiler.program import Json, hexadecimal, number
from fairlane_switch.compiler.tables import KeyField, TableShape
from fairlane_switch.compiler.values import words_for
from fairlane_switch.core import Core, allocated

MAX_PRIORITY = 2**31 - 1

# Offsets within `fl_entry`.
COUNTER_OFFSET = 0
LAST_HIT_OFFSET = 16
_METER_OFFSET = 24
_CALL_OFFSET = 64

_TABLE = struct.Struct("=Q24xQ4x5I")


class Match(NamedTuple):
    """The whole key's value and mask, the two ends of each range, and a priority. The highest wins."""

    value: int
    mask: int
    ends: tuple[int, ...]
    priority: int


class Table:
    """Entries are known by their addresses, which last until they are deleted."""

    def __init__(self, core: Core, shape: TableShape, address: int) -> None:
        self.shape, self._core, self._address = shape, core, address
        self.entries: dict[Match, int] = {}
        self.matches: dict[int, Match] = {}
        self._ages = itertools.count(1)
        self._default = (ctypes.c_uint64 * shape.call_words)()
        spans = [n for field in shape.ranges for n in (field.position // 64, words_for(field.bits))]
        self._ranges = (ctypes.c_uint32 * len(spans))(*spans)
        self._range_bytes = [8 * words_for(field.bits) for field in shape.ranges for _ in "lh"]
        sizes = shape.key_words, shape.call_words, len(shape.ranges), shape.exact, shape.index_bits
        core.store(
            address, _TABLE.pack(ctypes.addressof(self._default), ctypes.addressof(self._ranges), *sizes)
        )
        allocated(core.library.fl_table_prepare(address))

    def install_initial_entries(self) -> None:
        self.reset_default()
        for key, priority, (action, arguments) in self.shape.entries:
            parts = [_json_match(field, part) for field, part in zip(self.shape.key, key, strict=True)]
            match = self.match(parts, MAX_PRIORITY - number(priority, 0, MAX_PRIORITY))
            if match not in self.entries and not self.shape.profile:
                self.insert(match, action.call(arguments))

    def match(self, parts: Sequence[tuple[int, int]], priority: int) -> Match:
        """Each field has a value and a mask, or for a range its low and high ends."""
        value = mask = 0
        ends: tuple[int, ...] = ()
        for field, (first, second) in zip(self.shape.key, parts, strict=True):
            if field.kind == "range":
                ends += (first, second)
                # The prefix that the ends share is hashed. Ranges that do not overlap differ in it.
                second = (1 << field.bits) - (1 << (first ^ second).bit_length())
            elif field.kind == "lpm" and not self.shape.has_priority:
                priority = second.bit_count()
            value |= (first & second & field.mask) << field.position
            mask |= second << field.position
        return Match(value, mask, ends, 0 if self.shape.exact else priority)

    def pairs(self, match: Match) -> list[tuple[int, int]]:
        """The inverse of `match`."""
        ends, pairs = iter(match.ends), []
        for field in self.shape.key:
            value, mask = (half >> field.position & (1 << field.bits) - 1 for half in match[:2])
            pairs.append((next(ends), next(ends)) if field.kind == "range" else (value, mask))
        return pairs

    def insert(self, match: Match, call: int) -> int:
        shape, size = self.shape, 8 * self.shape.key_words
        words = call.to_bytes(8 * shape.call_words, "little") + match.value.to_bytes(size, "little")
        if not shape.exact:
            words += match.mask.to_bytes(size, "little")
            words += b"".join(
                e.to_bytes(n, "little") for e, n in zip(match.ends, self._range_bytes, strict=True)
            )
        rank = match.priority << 32 | -next(self._ages) % 2**32
        insert = self._core.library.fl_table_insert
        entry = allocated(
            insert(self._core.address, self._address, words, len(words), rank, bool(shape.meter))
        )
        self.entries[match], self.matches[entry] = entry, match
        return entry

    def modify(self, entry: int, call: int) -> None:
        self._core.store(entry + _CALL_OFFSET, call.to_bytes(8 * self.shape.call_words, "little"))

    def delete(self, match: Match) -> None:
        entry = self.entries.pop(match)
        del self.matches[entry]
        self._core.library.fl_table_delete(self._core.address, self._address, entry)

    def call_of(self, entry: int) -> int:
        return int.from_bytes(self._core.load(entry + _CALL_OFFSET, 8 * self.shape.call_words), "little")

    def meter_of(self, entry: int) -> int:
        return ctypes.c_uint64.from_address(entry + _METER_OFFSET).value

    def default_call(self) -> int:
        return int.from_bytes(bytes(self._default), "little")

    def set_default(self, call: int) -> None:
        self._core.store(ctypes.addressof(self._default), call.to_bytes(8 * self.shape.call_words, "little"))

    def reset_default(self) -> None:
        default = None if self.shape.profile else self.shape.default
        self.set_default(default[0].call(default[1]) if default else 0)

    def free(self) -> None:
        self._core.library.fl_table_free(self._address)


def prefix_mask(bits: int, length: int) -> int:
    return (1 << bits) - (1 << bits - length)


def _json_match(field: KeyField, part: Json) -> tuple[int, int]:
    ones = (1 << field.bits) - 1
    if field.kind == "range":
        return hexadecimal(part["start"]) & ones, hexadecimal(part["end"]) & ones
    value = int(part["key"]) if part["match_type"] == "valid" else hexadecimal(part["key"])
    if field.kind == "lpm":
        return value, prefix_mask(field.bits, number(part["prefix_length"], 0, field.bits))
    return value, hexadecimal(part["mask"]) & ones if "mask" in part else ones
