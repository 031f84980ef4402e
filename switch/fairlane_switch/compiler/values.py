"""BMv2's unbounded integers, as 64-bit words of C.

A value knows its range, and writes the code for a word only when that word is asked for. So a slice of a
1,024-bit field costs one shift, and `(a + b) & 0xff` one addition, with no pass to narrow them.
"""

from collections.abc import Callable, Sequence

from fairlane_switch.compiler.code import Code, Word, text
from fairlane_switch.errors import PipelineError

ONES = 2**64 - 1
MAX_BITS = 1 << 17


def words_for(bits: int) -> int:
    return (bits + 63) // 64


class Value:
    """An integer from `low` to `high`, in two's complement, with word 0 the least significant."""

    def __init__(self, low: int, high: int, make: Callable[[int], Word]) -> None:
        self.low, self.high = low, high
        self.signed = low < 0
        self.bits = max(high, ~low, 0).bit_length() + self.signed
        self.size = words_for(self.bits)
        self._make = make
        self._words: dict[int, Word] = {}
        if self.bits > 4 * MAX_BITS:
            raise PipelineError(f"an expression is {self.bits} bits wide")

    @property
    def known(self) -> bool:
        return self.low == self.high

    def word(self, index: int) -> Word:
        if index < 0:
            return 0
        if self.known:
            return self.low >> 64 * index & ONES
        if index >= self.size:
            return f"fl_sign({text(self.word(self.size - 1))})" if self.signed else 0
        if index not in self._words:
            self._words[index] = self._make(index)
        return self._words[index]

    def array(self, size: int) -> str:
        return f"(const u64[]){{{', '.join(text(self.word(index)) for index in range(size))}}}"


def constant(number: int) -> Value:
    return Value(number, number, lambda _: 0)


def unsigned(bits: int, make: Callable[[int], Word]) -> Value:
    return Value(0, (1 << bits) - 1, make)


def scalar(expression: str, bits: int = 64) -> Value:
    return unsigned(bits, lambda _: f"(u64)({expression})")


class Arithmetic:
    """Operations on values. Truth values are 0 and 1."""

    def __init__(self, code: Code) -> None:
        self._let = code.let

    def _and(self, left: Word, right: Word) -> Word:
        if isinstance(left, int) and isinstance(right, int):
            return left & right
        if 0 in (left, right):
            return 0
        if ONES in (left, right):
            return left if right == ONES else right
        return self._let(f"{text(left)} & {text(right)}")

    def _merge(self, left: Word, operator: str, right: Word) -> Word:
        if 0 in (left, right):
            return left or right
        return self._let(f"{text(left)} {operator} {text(right)}")

    def bit_and(self, left: Value, right: Value) -> Value:
        if left.known:
            left, right = right, left
        if left.known:
            return constant(left.low & right.low)
        if right.known and not left.signed and ~right.low & (1 << left.bits) - 1 == 0:
            return left
        highs = [value.high for value in (left, right) if not value.signed]
        low, high = (0, min(highs)) if highs else _span(left, right)
        return Value(low, high, lambda i: right.word(i) and self._and(left.word(i), right.word(i)))

    def bit_or(self, left: Value, right: Value) -> Value:
        if left.known and right.known:
            return constant(left.low | right.low)
        return Value(*_span(left, right), lambda i: self._merge(left.word(i), "|", right.word(i)))

    def bit_xor(self, left: Value, right: Value) -> Value:
        return Value(*_span(left, right), lambda i: self._merge(left.word(i), "^", right.word(i)))

    def invert(self, value: Value) -> Value:
        return Value(~value.high, ~value.low, lambda i: self._let(f"~{text(value.word(i))}"))

    def add(self, left: Value, right: Value) -> Value:
        return Value(left.low + right.low, left.high + right.high, self._carried(left, "+", right))

    def subtract(self, left: Value, right: Value) -> Value:
        return Value(left.low - right.high, left.high - right.low, self._carried(left, "-", right))

    def _carried(self, left: Value, sign: str, right: Value) -> Callable[[int], Word]:
        sums: list[str] = []

        def make(index: int) -> Word:
            if index == 0:
                return self._let(f"{text(left.word(0))} {sign} {text(right.word(0))}")
            for i in range(len(sums), index + 1):
                carry = f" {sign} ({sums[-1]} >> 64 & 1)" if sums else ""
                total = f"(u128){text(left.word(i))} {sign} {text(right.word(i))}{carry}"
                sums.append(self._let(total, "u128"))
            return f"(u64){sums[index]}"

        return make

    def multiply(self, left: Value, right: Value) -> Value:
        def make(index: int) -> Word:
            if index == 0:
                return self._let(f"{text(left.word(0))} * {text(right.word(0))}")
            return self._let(f"fl_product_word({left.array(index + 1)}, {right.array(index + 1)}, {index})")

        corners = [a * b for a in (left.low, left.high) for b in (right.low, right.high)]
        return Value(min(corners), max(corners), make)

    def divide(self, left: Value, right: Value, operator: str) -> Value:
        if left.signed or right.signed or max(left.size, right.size) > 1:
            raise PipelineError(f"`{operator}` is supported only on unsigned values of up to 64 bits")
        dividend, divisor = text(left.word(0)), self._let(right.word(0))
        return Value(0, left.high, lambda _: self._let(f"{divisor} ? {dividend} {operator} {divisor} : 0"))

    def _window(self, value: Value, start: int) -> Word:
        """The 64 bits from bit `start`, which may be negative."""
        index, shift = divmod(start, 64)
        if shift == 0:
            return value.word(index)
        low, high = value.word(index), value.word(index + 1)
        low = low >> shift if isinstance(low, int) else self._let(f"{low} >> {shift}")
        high = high << 64 - shift & ONES if isinstance(high, int) else self._let(f"{high} << {64 - shift}")
        return self._merge(low, "|", high)

    def shift_left(self, value: Value, amount: Value) -> Value:
        least, most = _shift_range(amount)
        low, high = min(value.low << least, value.low << most), max(value.high << least, value.high << most)
        if amount.known:
            return Value(low, high, lambda i: self._window(value, 64 * i - most))
        return Value(low, high, lambda i: self._moving_window(value, i + 1, f"{64 * i} - ", amount))

    def shift_right(self, value: Value, amount: Value) -> Value:
        least, most = _shift_range(amount)
        low, high = min(value.low >> least, value.low >> most), max(value.high >> least, value.high >> most)
        if amount.known:
            return Value(low, high, lambda i: self._window(value, 64 * i + most))
        return Value(low, high, lambda i: self._moving_window(value, value.size, f"{64 * i} + ", amount))

    def _moving_window(self, value: Value, size: int, start: str, amount: Value) -> Word:
        size = max(1, min(size, value.size))
        distance = text(self.clamp(amount, 0, MAX_BITS).word(0))
        fill = text(value.word(size)) if size >= value.size else "0"
        return self._let(f"fl_window({value.array(size)}, {size}, {fill}, {start}(i64){distance})")

    def equal(self, left: Value, right: Value) -> Value:
        if left.high < right.low or right.high < left.low:
            return constant(0)
        if left.known and right.known:
            return constant(1)
        pairs = ((left.word(i), right.word(i)) for i in range(_common_size(left, right)))
        return self.truth(lambda: f"!({' | '.join(f'({text(a)} ^ {text(b)})' for a, b in pairs)})")

    def less(self, left: Value, right: Value) -> Value:
        if left.high < right.low or left.low >= right.high:
            return constant(int(left.high < right.low))

        def compare() -> str:
            size, result = _common_size(left, right), ""
            for i in range(size):
                cast = "(i64)" if i == size - 1 and (left.signed or right.signed) else ""
                a, b = cast + text(left.word(i)), cast + text(right.word(i))
                result = self._let(f"{a} == {b} ? {result} : {a} < {b}" if i else f"{a} < {b}")
            return result

        return self.truth(compare)

    def truth(self, condition: Callable[[], str]) -> Value:
        return Value(0, 1, lambda _: self._let(condition()))

    def is_zero(self, value: Value) -> Value:
        return self.equal(value, constant(0))

    def nonzero(self, value: Value) -> Value:
        return value if value.low >= 0 and value.high <= 1 else self.is_zero(self.is_zero(value))

    def choose(self, condition: Value, yes: Value, no: Value) -> Value:
        if condition.known:
            return yes if condition.low else no
        return Value(
            min(yes.low, no.low),
            max(yes.high, no.high),
            lambda i: self._let(f"{text(condition.word(0))} ? {text(yes.word(i))} : {text(no.word(i))}"),
        )

    def clamp(self, value: Value, low: int, high: int) -> Value:
        floored = self.choose(self.less(value, constant(low)), constant(low), value)
        result = self.choose(self.less(constant(high), value), constant(high), floored)
        return Value(min(max(value.low, low), high), max(min(value.high, high), low), result.word)

    def truncate(self, value: Value, bits: int) -> Value:
        return self.bit_and(value, constant((1 << bits) - 1))

    def sign_extend(self, value: Value, bits: int) -> Value:
        """The low `bits` bits, read as a signed number."""
        half = 1 << bits - 1
        if -half <= value.low and value.high < half:
            return value
        top, spare = (bits - 1) // 64, -bits % 64

        def make(index: int) -> Word:
            if index < top:
                return value.word(index)
            return self._let(f"(u64)((i64)({text(value.word(index))} << {spare}) >> {spare})")

        return Value(-half, half - 1, make)

    def place(self, parts: Sequence[tuple[Value, int]]) -> Value:
        """Joins unsigned values that do not overlap, each at its own bit position."""

        def make(index: int) -> Word:
            result: Word = 0
            for value, position in parts:
                if -64 < 64 * index - position < value.bits:
                    result = self._merge(result, "|", self._window(value, 64 * index - position))
            return result

        return Value(0, sum(value.high << position for value, position in parts), make)

    def concatenate(self, parts: Sequence[tuple[Value, int]]) -> Value:
        """Joins values of the given widths, the first being the most significant."""
        placed, position = [], 0
        for value, bits in reversed(parts):
            placed.append((self.truncate(value, bits), position))
            position += bits
        return self.place(placed)


def _span(left: Value, right: Value) -> tuple[int, int]:
    bits = max(left.bits, right.bits)
    return (-(1 << bits) if left.signed or right.signed else 0), (1 << bits) - 1


def _common_size(left: Value, right: Value) -> int:
    return Value(min(left.low, right.low), max(left.high, right.high), left.word).size


def _shift_range(amount: Value) -> tuple[int, int]:
    return min(max(amount.low, 0), MAX_BITS), min(max(amount.high, 0), MAX_BITS)
