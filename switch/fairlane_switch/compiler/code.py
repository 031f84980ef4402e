"""The text of one C function, as it is being written."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

# A 64-bit word: either known now, or a C expression of type u64 that has no side effects.
Word = int | str


def text(word: Word) -> str:
    return f"{word:#x}ull" if isinstance(word, int) else word


class Code:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names = 0
        self._placed: set[str] = set()

    def add(self, line: str) -> None:
        self.lines.append(line)

    def name(self, prefix: str) -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    def let(self, expression: Word, kind: str = "u64") -> str:
        """Evaluates an expression here, and returns the variable that holds it."""
        name = self.name("t")
        self.add(f"{kind} {name} = {text(expression)};")
        return name

    @contextlib.contextmanager
    def block(self, opening: str = "") -> Iterator[None]:
        self.add(f"{opening} {{".lstrip())
        yield
        self.add("}")

    def label(self, label: str) -> None:
        self._placed.add(label)
        self.add(f"{label}:;")

    def goto(self, label: str) -> str:
        """A jump. Every loop has one that goes back, which burns fuel, so that no packet runs for ever."""
        if label in self._placed:
            return f"{{ if (!--fuel) goto exhausted; goto {label}; }}"
        return f"goto {label};"


def forward_order(start: str | None, successors: Callable[[str], Iterable[str | None]]) -> list[str]:
    """The nodes that `start` reaches, ordered so that only loops jump back."""
    if start is None:
        return []
    seen, finished = {start}, []
    path = [(start, iter(successors(start)))]
    while path:
        node, rest = path[-1]
        following = next((other for other in rest if other is not None and other not in seen), None)
        if following is None:
            finished.append(node)
            path.pop()
        else:
            seen.add(following)
            path.append((following, iter(successors(following))))
    return finished[::-1]
