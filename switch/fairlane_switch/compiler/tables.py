"""The shape of each table: how its key is packed into words, and what its entries hold."""

from dataclasses import dataclass

from fairlane_switch.compiler.program import Action, Json, Named, Program, hexadecimal, number
from fairlane_switch.compiler.values import words_for
from fairlane_switch.errors import PipelineError

INDEXED_KEY_BITS = 16
_KINDS = ("exact", "lpm", "ternary", "optional", "range")


@dataclass
class KeyField:
    name: str
    kind: str
    target: Json
    bits: int
    mask: int  # the bits of the field that the program matches on
    position: int = 0


class TableShape:
    def __init__(self, program: Program, item: Json, own_number: int) -> None:
        self.json = item
        self.name: str = item["name"]
        self.number = own_number
        self.size = number(item["max_size"])
        self.key = [_key_field(program, part) for part in item["key"]]
        self.key_words, key_bits = _pack(self.key)
        kinds = {field.kind for field in self.key}
        self.exact = kinds <= {"exact"}
        self.has_priority = not kinds <= {"exact", "lpm"}
        self.ranges = [field for field in self.key if field.kind == "range"]
        # A short exact key is an index into an array, with no hashing.
        self.index_bits = key_bits if self.exact and 0 < key_bits <= INDEXED_KEY_BITS else 0

        self.actions: Named[Action] = Named("action")
        self.actions.update((program.actions[i].name, program.actions[i]) for i in _action_ids(program, item))
        if item["type"] not in ("simple", "indirect", "indirect_ws"):
            raise PipelineError(f"table type {item['type']!r} is not supported")
        self.profile: str | None = None if item["type"] == "simple" else item["action_profile"]
        # An entry of a table with an action profile holds the address of a list of calls.
        self.call_words = 1 if self.profile else max((a.words for a in self.actions.values()), default=1)
        self.counted = bool(item.get("with_counters"))
        self.ages = bool(item.get("support_timeout"))
        self.meter: str | None = item.get("direct_meters")

        default = item.get("default_entry") or {}
        self.default = _call(program, default) if "action_data" in default else None
        self.constant_default = self.default is not None and bool(default.get("action_entry_const"))
        self.entries = [
            (entry["match_key"], entry.get("priority", 0), _call(program, entry["action_entry"]))
            for entry in item.get("entries", [])
        ]
        for action, _ in filter(None, [self.default, *(call for _, _, call in self.entries)]):
            if self.actions[action.name].parameters != action.parameters:
                raise PipelineError(f"two actions named {action.name!r} have different parameters")

    @property
    def is_plain_call(self) -> bool:
        """p4c wraps each bare statement of a control in a table like this."""
        return not self.key and self.constant_default


def _action_ids(program: Program, item: Json) -> list[Json]:
    if "action_ids" in item:
        return list(item["action_ids"])
    return [key for key, action in program.actions.items() if action.name in item["actions"]]


def _call(program: Program, item: Json) -> tuple[Action, list[int]]:
    action, arguments = program.actions[item["action_id"]], [hexadecimal(a) for a in item["action_data"]]
    if len(arguments) != len(action.parameters):
        raise PipelineError(f"action {action.name!r} takes {len(action.parameters)} arguments")
    return action, arguments


def _key_field(program: Program, part: Json) -> KeyField:
    kind, target = part["match_type"], part["target"]
    if kind == "valid":
        kind, target = "exact", [target, "$valid$"]
    if kind not in _KINDS:
        raise PipelineError(f"match kind {kind!r} is not supported")
    bits = program.field(target)[1].bits
    mask = (1 << bits) - 1 & (hexadecimal(part["mask"]) if part.get("mask") else -1)
    return KeyField(part.get("name") or ".".join(target), kind, target, bits, mask)


def _pack(key: list[KeyField]) -> tuple[int, int]:
    """Places each field, and returns the key's size in words and in bits. Short fields share words."""
    used: list[int] = []
    for field in sorted(key, key=lambda field: -field.bits):
        alone = field.kind == "range" or field.bits > 64
        word = next((i for i, bits in enumerate(used) if not alone and bits + field.bits <= 64), len(used))
        if word == len(used):
            used += [0] * max(1, words_for(field.bits))
        field.position = 64 * word + used[word]
        if alone:
            used[word:] = [64] * (len(used) - word)
        else:
            used[word] += field.bits
    return max(1, len(used)), max((field.position + field.bits for field in key), default=0)
