"""Where a packet's headers and metadata are kept, and the code that reads and writes them.

Headers stay in wire format, so that extracting and emitting one is a copy. Metadata that only one function
uses is local to it, which lets the C compiler keep p4c's many temporaries in registers.
"""

from dataclasses import dataclass

from fairlane_switch.compiler.code import Code, Word, text
from fairlane_switch.compiler.program import VALID, Field, Header, HeaderType, Program
from fairlane_switch.compiler.values import Arithmetic, Value, constant, scalar, unsigned, words_for
from fairlane_switch.errors import PipelineError


@dataclass
class HeaderRef:
    """A header. Its `number` is a C expression when it is an element of a stack, chosen at run time."""

    type: HeaderType
    number: str
    bytes: str
    fixed: Header | None = None

    @property
    def valid(self) -> str:
        return "1" if self.fixed and self.fixed.metadata else f"p->valid[{self.number}]"

    @property
    def varbits(self) -> str:
        return f"p->varbits[{self.number}]"

    @property
    def size(self) -> str:
        return f"({self.type.fixed_size} + {self.varbits} / 8u)" if self.type.varbit else str(self.type.size)

    @property
    def varbit_shape(self) -> str:
        """The bits before, in and after the varbit field, as runtime/headers.h takes them."""
        field = self.type.varbit
        assert field
        return f"{field.offset}, {field.bits}, {self.type.bits - field.offset - field.bits}"


class Storage:
    """The members of `struct packet_state`, gathered while the functions are written."""

    def __init__(self, program: Program) -> None:
        self.offsets = [0] * len(program.headers)
        self.size = self.cleared = 0
        for header in sorted(program.headers.values(), key=_is_long):
            self.offsets[header.number] = self.size
            self.size += header.type.size if header.in_bytes else 0
            self.cleared = self.cleared if _is_long(header) else self.size
        # An index beyond the end of a stack reaches a spare header, which is never emitted.
        self.spare = len(self.offsets)
        self.offsets.append(self.size)
        stacked = (header for stack in program.stacks.values() for header in stack.elements[0])
        self.size += max((header.type.size for header in stacked), default=1)
        self.saved_words = 1  # what one rehearsal hands to the next
        self.types: dict[str, str] = {}
        self.users: dict[str, set[str]] = {}
        self._numbers: dict[tuple[int, str], int] = {}

    def header(self, header: Header) -> HeaderRef:
        return HeaderRef(header.type, str(header.number), f"p->bytes + {self.offsets[header.number]}", header)

    def variables(self, header: Header, field: Field, *users: str) -> list[str]:
        """The names of the variables that hold a metadata field, least significant first."""
        own_number = self._numbers.setdefault((header.number, field.name), len(self._numbers))
        names = [f"m{own_number}_{word}" for word in range(words_for(field.bits))]
        for name in names:
            self.types[name] = next((f"u{bits}" for bits in (8, 16, 32) if field.bits <= bits), "u64")
            self.users.setdefault(name, set()).update(users)
        return names

    def shared(self) -> list[str]:
        names = [name for name, users in self.users.items() if len(users) > 1]
        return sorted(names, key=lambda name: -int(self.types[name][1:]))


class Access:
    """Reads and writes fields from within one function."""

    def __init__(self, storage: Storage, code: Code, function: str) -> None:
        self._storage, self._code, self._function = storage, code, function
        self._math = Arithmetic(code)
        self.rehearsed: list[str] | None = None  # in a rehearsal, the variables that it has copies of

    def locals(self) -> list[str]:
        storage = self._storage
        if self.rehearsed is None:
            names = [name for name, users in storage.users.items() if users == {self._function}]
            return [f"{storage.types[name]} {name} = 0;" for name in names]
        shared = storage.shared()
        return [
            f"{storage.types[n]} copy_{n} = {n if n in shared else 0};" for n in sorted(set(self.rehearsed))
        ]

    def _variables(self, header: Header, field: Field) -> list[str]:
        if self.rehearsed is None:
            return self._storage.variables(header, field, self._function)
        names = self._storage.variables(header, field)
        self.rehearsed += names
        return [f"copy_{name}" for name in names]

    def read(self, header: HeaderRef, field: Field) -> Value:
        if field is VALID:
            return scalar(header.valid, 1)
        if header.fixed and not header.fixed.in_bytes:
            names = self._variables(header.fixed, field)
            value = unsigned(field.bits, lambda index: f"(u64){names[index]}")
        else:
            value = self.load(header.bytes, field.offset, field.bits)
        if field.varbit:
            unused = self._math.subtract(constant(field.bits), scalar(header.varbits, 32))
            return self._math.shift_right(value, unused)
        return self._math.sign_extend(value, field.bits) if field.signed else value

    def write(self, header: HeaderRef, field: Field, value: Value) -> None:
        if field is VALID or field.varbit:
            raise PipelineError(f"field {field.name!r} cannot be assigned a number")
        if field.saturating:
            low = -(1 << field.bits - 1) if field.signed else 0
            value = self._math.clamp(value, low, low + (1 << field.bits) - 1)
        if header.fixed and not header.fixed.in_bytes:
            names = self._variables(header.fixed, field)
            for name, word in zip(names, self._settled(value, field.bits), strict=True):
                self._code.add(f"{name} = {text(word)};")
        elif self.rehearsed is None:
            self.store(header.bytes, field.offset, field.bits, value)

    def load(self, address: str, offset: int, bits: int) -> Value:
        """Big-endian bits, `offset` bits from `address`. No byte outside them is touched."""

        def piece(start: int, count: int) -> str:
            size, spare = (start % 8 + count + 7) // 8, -(start + count) % 8
            if size > 8:
                return f"{piece(start, count - 32)} << 32 | {piece(start + count - 32, 32)}"
            word = f"fl_load{size}({address} + {start // 8})" + (f" >> {spare}" if spare else "")
            return f"({word} & {text((1 << count) - 1)})" if start % 8 else f"({word})"

        return unsigned(bits, lambda index: self._code.let(piece(*_word_span(offset, bits, index))))

    def store(self, address: str, offset: int, bits: int, value: Value) -> None:
        def piece(start: int, count: int, word: str) -> None:
            size, spare = (start % 8 + count + 7) // 8, -(start + count) % 8
            if size > 8:
                piece(start, count - 32, f"({word} >> 32)")
                piece(start + count - 32, 32, f"({word} & 0xffffffff)")
                return
            place = f"{address} + {start // 8}"
            if count < 8 * size:
                word = f"(fl_load{size}({place}) & ~{text((1 << count) - 1 << spare)}) | {word} << {spare}"
            self._code.add(f"fl_store{size}({place}, {word});")

        for index, word in enumerate(self._settled(value, bits)):
            piece(*_word_span(offset, bits, index), text(word))

    def _settled(self, value: Value, bits: int) -> list[Word]:
        """Every word is worked out before the first is stored, since the target may also be a source."""
        value = self._math.truncate(value, bits)
        words = [value.word(index) for index in range(words_for(bits))]
        return [self._code.let(word) if isinstance(word, str) and bits > 56 else word for word in words]


def _is_long(header: Header) -> bool:
    """These lie last, and are not worth clearing for each packet."""
    return not header.metadata and header.type.size > 48


def _word_span(offset: int, bits: int, index: int) -> tuple[int, int]:
    count = min(64, bits - 64 * index)
    return offset + bits - 64 * index - count, count
