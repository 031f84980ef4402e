"""Turns the steps that a traced pipeline reports into lines of text."""

import enum
from collections.abc import Callable

from fairlane_switch.compiler.program import Json
from fairlane_switch.compiler.values import words_for
from fairlane_switch.core import EVENT_TRACE
from fairlane_switch.pipeline import Pipeline

# These two lists are in the order of runtime/pipeline.h.
Step = enum.IntEnum(
    "Step",
    "RECEIVED STATE EXTRACTED PARSED CONDITION KEY TABLE CALL STATEMENTS MARKED_TO_DROP LOG_WORD LOG DIGEST "
    "CLONED MULTICAST AGAIN EGRESS EMITTED SENT DROPPED",
    start=EVENT_TRACE,
)
_DROPS = [
    "",
    "ingress chose the drop port",
    "egress chose the drop port",
    "the group or session has no replicas",
    "the clone session is not configured",
    "an assert or assume failed",
    "it looped, or was sent round, too many times",
    "its priority is not below --priority-queues",
    "its egress queue is full",
    "it is too long",
]
_COPIES = {1: "ingress clone", 2: "egress clone", 4: "recirculated", 5: "replica", 6: "resubmitted"}


class Tracer:
    def __init__(self, pipeline: Pipeline, say: Callable[[str], None]) -> None:
        self._program, self._say = pipeline.program, say
        self._tables = list(pipeline.tables.values())
        self._headers = [*self._program.headers, "(beyond the stack)"]
        self._states = list({state["name"]: None for state in self._program.parser["parse_states"]})
        self._key, self._place, self._marked = "", "the parser", ""
        self._logged: list[list[int]] = []

    def step(self, kind: int, subject: int, content: bytes) -> None:
        step, detail = Step(kind), int.from_bytes(content, "little")
        if line := self._describe(step, subject, detail):
            self._say(line if step == Step.RECEIVED else f"  {line}")

    def _describe(self, step: Step, subject: int, detail: int) -> str | None:
        program = self._program
        match step:
            case Step.RECEIVED:
                self._marked = ""
                return f"received {detail} bytes on port {subject}"
            case Step.STATE:
                return f"parser state {self._states[subject]}"
            case Step.EXTRACTED:
                return f"  extracted {self._headers[subject]}"
            case Step.PARSED if detail != program.errors.get("NoError", 0):
                names = {code: name for name, code in program.errors.items()}
                return f"parser error {names.get(detail, detail)}"
            case Step.CONDITION:
                return f"condition {_source(program.conditions[subject])}: {'true' if detail else 'false'}"
            case Step.KEY:
                key = self._tables[subject].shape.key
                self._key = ", ".join(f"{f.name}={detail >> f.position & f.mask:#x}" for f in key)
            case Step.TABLE:
                return self._lookup(subject, detail)
            case Step.CALL:
                return self._call(subject, detail)
            case Step.STATEMENTS:
                shape = self._tables[subject].shape
                assert shape.default
                name = shape.default[0].name  # p4c names bare statements by file and line, with no dot
                self._place = f"{'action' if '.' in name else 'statements'} {name}"
                return self._place
            case Step.MARKED_TO_DROP:
                self._marked = f", marked by {self._place}"
                return "  mark_to_drop"
            case Step.LOG_WORD:
                self._logged += [] if subject else [[]]
                if self._logged:
                    self._logged[-1].append(detail)
            case Step.LOG:
                return f"  log: {self._message(program.messages[subject])}"
            case Step.DIGEST:
                return f"digest {program.section('learn_lists', 'digest', 'id')[subject]['name']}"
            case Step.CLONED:
                return f"cloned to session {subject}"
            case Step.MULTICAST:
                return f"multicast to group {subject}"
            case Step.AGAIN:
                return _COPIES[subject]
            case Step.EGRESS:
                self._marked = ""
                return f"egress for port {subject}" + (f" ({_COPIES[detail]})" if detail in _COPIES else "")
            case Step.EMITTED:
                return f"  emitted {self._headers[subject]}"
            case Step.SENT:
                return f"sent {detail} bytes to port {subject}"
            case Step.DROPPED:
                return f"dropped: {_DROPS[subject]}{self._marked if subject <= 2 else ''}"
        return None

    def _lookup(self, number: int, address: int) -> str:
        table, key, self._key = self._tables[number], self._key, ""
        line = f"table {table.shape.name}" + (f" [{key}]" if key else "")
        if not address:
            return f"{line}: miss" if key else line
        if (match := table.matches.get(address)) is None:
            return f"{line}: hit an entry that is now deleted"
        parts = [
            f"{field.name}={first:#x}"
            + {"exact": "", "lpm": f"/{second.bit_count()}", "range": f"..{second:#x}"}.get(
                field.kind, f"&{second:#x}"
            )
            for field, (first, second) in zip(table.shape.key, table.pairs(match), strict=True)
            if second or field.kind == "range"
        ]
        parts += [f"priority {match.priority}"] if table.shape.has_priority else []
        return f"{line}: hit" + ("" if table.shape.exact else f" [{', '.join(parts)}]")

    def _call(self, number: int, call: int) -> str:
        shape = self._tables[number].shape
        action = next(action for action in shape.actions.values() if action.number == call % 2**64)
        arguments, position = [], 64
        for name, bits in action.parameters.items():
            arguments.append(f"{name}={call >> position & (1 << bits) - 1:#x}")
            position += 64 * words_for(bits)
        self._place = f"action {action.name} of table {shape.name}"
        return f"  action {action.name}({', '.join(arguments)})"

    def _message(self, template: str) -> str:
        for words in self._logged:
            number = int.from_bytes(b"".join(word.to_bytes(8) for word in reversed(words)), signed=True)
            template = template.replace("{}", str(number) if number.bit_length() < 4096 else hex(number), 1)
        self._logged = []
        return template


def _source(node: Json) -> str:
    source = node.get("source_info") or {}
    place = f" ({source['filename']}:{source['line']})" if "filename" in source and "line" in source else ""
    return " ".join(str(source.get("source_fragment") or node["name"]).split()) + place
