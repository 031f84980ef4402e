"""Translates the operands of the JSON: numbers, fields, headers, unions and stacks."""

from collections.abc import Callable, Sequence

from fairlane_switch.compiler.code import Code, text
from fairlane_switch.compiler.layout import Array, Layout
from fairlane_switch.compiler.program import VALID, Field, Json, Program, Stack, hexadecimal, number
from fairlane_switch.compiler.storage import Access, HeaderRef, Storage
from fairlane_switch.compiler.values import MAX_BITS, Arithmetic, Value, constant, scalar
from fairlane_switch.errors import PipelineError

_HEADER_OPERATIONS = ("dereference_header_stack", "dereference_union_stack", "access_union_header")


class Scope:
    """One C function that is being written, with all that its statements can refer to."""

    def __init__(self, program: Program, layout: Layout, storage: Storage, name: str) -> None:
        self.program, self.layout, self.storage, self.name = program, layout, storage, name
        self.code = Code()
        self.math = math = Arithmetic(self.code)
        self.access = Access(storage, self.code, name)
        self.arguments: Sequence[Callable[[], Value]] = ()
        self._binary: dict[str, Callable[[Value, Value], Value]] = {
            "+": math.add,
            "-": math.subtract,
            "*": math.multiply,
            "/": lambda a, b: math.divide(a, b, "/"),
            "%": lambda a, b: math.divide(a, b, "%"),
            "<<": math.shift_left,
            ">>": math.shift_right,
            "&": math.bit_and,
            "|": math.bit_or,
            "^": math.bit_xor,
            "and": lambda a, b: math.bit_and(math.nonzero(a), math.nonzero(b)),
            "or": lambda a, b: math.bit_or(math.nonzero(a), math.nonzero(b)),
            "==": math.equal,
            "!=": lambda a, b: math.is_zero(math.equal(a, b)),
            "<": math.less,
            ">": lambda a, b: math.less(b, a),
            "<=": lambda a, b: math.is_zero(math.less(b, a)),
            ">=": lambda a, b: math.is_zero(math.less(a, b)),
            "two_comp_mod": lambda a, b: math.sign_extend(a, _width(b)),
            "usat_cast": lambda a, b: math.clamp(a, 0, (1 << _width(b)) - 1),
            "sat_cast": lambda a, b: math.clamp(a, -(1 << _width(b) - 1), (1 << _width(b) - 1) - 1),
        }
        self._unary = {"~": math.invert, "not": math.is_zero, "d2b": math.nonzero, "b2d": math.nonzero}

    def value(self, node: Json) -> Value:
        node = _unwrap(node)
        if "op" in node:
            return self._operation(node)
        kind, content = node["type"], node["value"]
        if kind == "hexstr":
            return constant(hexadecimal(content))
        if kind == "bool":
            return constant(int(bool(content)))
        if kind in ("runtime_data", "local"):
            return self.arguments[number(content)]()
        if kind == "lookahead":
            offset, bits = number(content[0], 0, MAX_BITS * 8), number(content[1], 0, MAX_BITS)
            self.need_bytes(str((offset + bits + 7) // 8))
            return self.access.load("at", offset, bits)
        return self.access.read(*self.field(node))

    def word(self, node: Json) -> str:
        """The low 64 bits of an operand."""
        return text(self.value(node).word(0))

    def condition(self, node: Json) -> str:
        return text(self.math.nonzero(self.value(node)).word(0))

    def assign(self, target: Json, value: Value) -> None:
        self.access.write(*self.field(target), value)

    def need_bytes(self, count: str) -> None:
        if self.name != "parse":
            raise PipelineError("only a parser can look ahead")
        self.fail_if(f"(u64)(end - at) < {count}", "PacketTooShort")

    def fail_if(self, condition: str, error: str) -> None:
        code = self.program.errors.get(error, 1)
        self.code.add(f"if (fl_unlikely({condition})) {{ error = {code}; goto done; }}")

    def field(self, node: Json) -> tuple[HeaderRef, Field]:
        node = _unwrap(node)
        if node.get("op") == "access_field":
            header = self.header(node["left"])
            return header, [*header.type.fields.values(), VALID][number(node["right"])]
        kind, content = node.get("type") or node["op"], node.get("value")
        if kind == "field":
            fixed, field = self.program.field(content)
            return self.storage.header(fixed), field
        if kind in ("stack_field", "union_stack_field"):
            stack = self.program.stacks[content[0]]
            member = stack.member_names.index(content[1]) if kind == "union_stack_field" else 0
            header = self.element(stack, scalar(f"p->next[{stack.number}] - 1u", 32))[member]
            return header, VALID if content[-1] == VALID.name else header.type.fields[content[-1]]
        raise PipelineError(f"an operand of type {kind!r} is not supported here")

    def header(self, node: Json) -> HeaderRef:
        (header,) = self.members(node)
        return header

    def members(self, node: Json) -> list[HeaderRef]:
        """The members of a union. A header counts as a union of one."""
        node = _unwrap(node)
        if node.get("op") == "access_union_header":
            return [self.members(node["left"])[number(node["right"])]]
        if node.get("op") in _HEADER_OPERATIONS:
            return self.element(self.stack(node["left"]), self.value(node["right"]))
        if node.get("op") == "?":
            test = self.condition(node["cond"])
            pairs = zip(self.members(node["left"]), self.members(node["right"]), strict=True)
            return [self._chosen([a, b], f"{test} ? {a.number} : {b.number}") for a, b in pairs]
        if node["type"] == "header_union":
            return [self.storage.header(member) for member in self.program.unions[node["value"]]]
        return [self.storage.header(self.program.headers[node["value"]])]

    def stack(self, node: Json) -> Stack:
        return self.program.stacks[_unwrap(node)["value"]]

    def element(self, stack: Stack, index: Value) -> list[HeaderRef]:
        depth = len(stack.elements)
        if index.known and 0 <= index.low < depth:
            return [self.storage.header(member) for member in stack.elements[index.low]]
        place = self.code.let(index.word(0))
        members = []
        for column in zip(*stack.elements, strict=True):
            choices = [self.storage.header(header) for header in column]
            numbers = f"(const u32[]){{{', '.join(choice.number for choice in choices)}}}"
            members.append(self._chosen(choices, f"{place} < {depth} ? ({numbers})[{place}] : SPARE_HEADER"))
        return members

    def cell(self, array: Array, index: Json) -> tuple[str, str]:
        """The condition that an index is within an array, and the address of its cell."""
        place = self.code.let(self.math.truncate(self.value(index), 32).word(0))
        return f"fl_likely({place} < {array.size}u)", f"state + {array.offset}ull + {place} * {array.stride}"

    def _chosen(self, choices: list[HeaderRef], expression: str) -> HeaderRef:
        require_alike(*choices)
        chosen = self.code.let(expression, "u32")
        return HeaderRef(choices[0].type, chosen, f"p->bytes + header_offsets[{chosen}]")

    def _operation(self, node: Json) -> Value:
        operation, left, right = node["op"], node.get("left"), node.get("right")
        if operation in ("==", "!=") and _is_header(left):
            same = self._same_headers(self.members(left), self.members(right))
            return same if operation == "==" else self.math.is_zero(same)
        if operation == "-" and left is None:
            return self.math.subtract(constant(0), self.value(right))
        if operation in self._binary:
            return self._binary[operation](self.value(left), self.value(right))
        if operation in self._unary:
            return self._unary[operation](self.value(right))
        if operation == "?":
            return self.math.choose(
                self.math.nonzero(self.value(node["cond"])), *map(self.value, (left, right))
            )
        if operation in ("valid", "valid_union"):
            return scalar(" | ".join(member.valid for member in self.members(right)), 1)
        if operation in ("size_stack", "last_stack_index"):
            count = f"p->next[{self.stack(right).number}]"
            return scalar(count, 32) if operation == "size_stack" else scalar(f"{count} - 1ull")
        if operation == "access_field":
            return self.access.read(*self.field(node))
        raise PipelineError(f"operator {operation!r} is not supported")

    def _same_headers(self, left: list[HeaderRef], right: list[HeaderRef]) -> Value:
        """As in BMv2, two invalid headers differ. p4c tests validity itself."""
        tests = []
        for a, b in zip(left, right, strict=True):
            require_alike(a, b)
            same = f"!memcmp({a.bytes}, {b.bytes}, {a.type.size})"
            if a.type.varbit:
                same = f"fl_same_varbit({a.bytes}, {b.bytes}, {a.varbit_shape}, {a.varbits})"
                same = f"{a.varbits} == {b.varbits} && {same}"
            tests.append(f"({a.valid} && {b.valid} && {same})")
        return scalar(" || ".join(tests), 1)


def require_alike(*headers: HeaderRef) -> None:
    shapes = {(header.type.bits, header.type.varbit and header.type.varbit.bits) for header in headers}
    if len(shapes) > 1 or any(header.fixed and not header.fixed.in_bytes for header in headers):
        raise PipelineError("expected packet headers of one type")


def _unwrap(node: Json) -> Json:
    while node.get("type") == "expression":
        node = node["value"]
    return node


def _is_header(node: Json) -> bool:
    node = _unwrap(node)
    return node.get("type") in ("header", "header_union") or node.get("op") in _HEADER_OPERATIONS


def _width(value: Value) -> int:
    if not value.known:
        raise PipelineError("the width of a cast must be a constant")
    return number(value.low, 1, MAX_BITS)
