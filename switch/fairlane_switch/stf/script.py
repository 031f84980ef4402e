"""Reads an STF script: table entries, frames to send, and frames to expect."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from fairlane_switch.errors import SwitchError
from fairlane_switch.p4runtime.common import MODIFY
from fairlane_switch.p4runtime.names import by_name, find, table_entry, updates
from fairlane_switch.protos import p4i, p4r
from fairlane_switch.table import prefix_mask

Frame = tuple[int, bytes]

_ENTRY = re.compile(r"(\S+)\s+(?:(\d+)\s+)?(.*?)([\w.$]+)\s*\((.*)\)(?:\s*=\s*\w+)?")
_PAIR = re.compile(r"([^\s,:]+)\s*:\s*([^\s,]+)")
_DIGIT_BITS = {"0x": 4, "0o": 3, "0b": 1}


@dataclass
class Script:
    steps: list[p4r.WriteRequest | Frame] = field(default_factory=list)
    expected: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))

    def judge(self, sent: list[Frame]) -> str | None:
        """What is wrong with the frames that a switch sent, by the rules of p4c's own runner."""
        for port in sorted({*self.expected, *(port for port, _ in sent)}):
            patterns, frames = self.expected.get(port, []), [frame.hex() for at, frame in sent if at == port]
            if "" in patterns:  # anything may come out here
                continue
            if len(patterns) != len(frames):
                return f"port {port} sent {len(frames)} frames, not {len(patterns)}"
            for count, (pattern, frame) in enumerate(zip(patterns, frames, strict=True), 1):
                if not re.match(pattern.replace("*", "."), frame):
                    return f"frame {count} on port {port} is {frame}, not {pattern}"
        return None


def read_script(text: str, info: p4i.P4Info) -> Script:
    reader = _Reader(info)
    for number, line in enumerate(text.splitlines(), 1):
        if words := line.partition("#")[0].split():
            try:
                reader.take(words[0].lower(), words[1:])
            except (SwitchError, ValueError, LookupError) as error:
                raise SwitchError(f"line {number}: {error}") from None
    return reader.script


class _Reader:
    def __init__(self, info: p4i.P4Info) -> None:
        self._info, self.script = info, Script()
        self._nodes: list[list[p4r.Replica]] = []
        self._groups: dict[int, list[p4r.Replica]] = {}

    def take(self, command: str, words: list[str]) -> None:
        steps = self.script.steps
        if command == "packet":
            steps.append((int(words[0]), bytes.fromhex("".join(words[1:]))))
        elif command == "expect":
            pattern = "".join(words[1:]).lower()
            if not re.fullmatch(r"[0-9a-f*]*\$?", pattern):
                raise SwitchError("expected hexadecimal digits and *")
            self.script.expected[int(words[0])].append(pattern)
        elif command in ("add", "setdefault"):
            steps.append(self._entry(" ".join(words), default=command == "setdefault"))
        elif command.startswith(("mc_", "mirroring_")):
            self._replicate(command, *(int(word, 0) for word in words))
        elif command != "wait":
            raise SwitchError(f"command {command!r} is not supported")

    def _entry(self, text: str, *, default: bool) -> p4r.WriteRequest:
        if not (parts := _ENTRY.fullmatch(text)):
            raise SwitchError("expected TABLE [PRIORITY] FIELD:VALUE... ACTION(NAME:VALUE, ...)")
        table, priority, key, action, given = parts.groups()
        arguments = {name: int(value, 0) for name, value in _PAIR.findall(given)}
        if default:
            return updates(table_entry(self._info, table, None, action, arguments), kind=MODIFY)
        fields = {item.name: item for item in find(self._info.tables, table).match_fields}
        match = {name: (0, 0) for name, item in fields.items() if item.match_type == item.EXACT}
        for name, value in _PAIR.findall(key):
            item = by_name(fields, re.sub(r"\bvalid$", "$valid$", re.sub(r"\$(\d+)", r"[\1]", name)))
            match[item.name] = _pair(value, item)
        ranked = any(item.match_type not in (item.EXACT, item.LPM) for item in fields.values())
        return updates(
            table_entry(self._info, table, match, action, arguments, ranked * (int(priority or 0) + 1))
        )

    def _replicate(self, command: str, first: int, *rest: int) -> None:
        entity = p4r.Entity()
        entry, steps = entity.packet_replication_engine_entry, self.script.steps
        if command == "mc_node_create":
            self._nodes.append([p4r.Replica(egress_port=port, instance=first) for port in rest])
        elif command == "mc_mgrp_create":
            self._groups[first], entry.multicast_group_entry.multicast_group_id = [], first
            steps.append(updates(entity))
        elif command == "mc_node_associate":
            self._groups[first] += self._nodes[rest[0]]
            entry.multicast_group_entry.multicast_group_id = first
            entry.multicast_group_entry.replicas.extend(self._groups[first])
            steps.append(updates(entity, kind=MODIFY))
        elif command in ("mirroring_add", "mirroring_add_mc"):
            replicas = self._groups[rest[0]] if command.endswith("mc") else [p4r.Replica(egress_port=rest[0])]
            entry.clone_session_entry.session_id = first
            entry.clone_session_entry.replicas.extend(replicas)
            steps.append(updates(entity))
        else:
            raise SwitchError(f"command {command!r} is not supported")


def _pair(text: str, item: p4i.MatchField) -> tuple[int, int]:
    digits, slash, length = text.partition("/")
    value, mask = int(digits.replace("*", "0"), 0), (1 << item.bitwidth) - 1
    if slash:
        mask = prefix_mask(item.bitwidth, int(length))
    elif item.match_type == item.RANGE:
        return value, value
    elif item.match_type != item.EXACT and (bits := _DIGIT_BITS.get(digits[:2])):
        mask &= int("".join(("0" if digit == "*" else "1") * bits for digit in digits[2:]), 2)
    return value & mask, mask
