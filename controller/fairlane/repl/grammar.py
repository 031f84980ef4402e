"""A typed line as a command's arguments.

    name VALUE... key=VALUE... outer.inner=VALUE...

A value is a word, a quoted text, a list such as `s1,s2`, or YAML in brackets as in the network file.
"""

import re
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from fairlane.model.base import suggest
from fairlane.model.document import parse_document
from fairlane.model.errors import FairlaneError, InputError
from fairlane.model.units import AS_TEXT
from fairlane.model.validation import explain
from fairlane.repl.signatures import Argument, Signature

MAX_LINE_LENGTH = 10_000

_KEY = re.compile(r"(?:--)?([A-Za-z_][\w.-]*)=")
_UNIT = re.compile(r"(?i)[kmgt]?(bps|bit|b)(/s)?|[mun]?s|min|%")


@dataclass(frozen=True)
class Word:
    text: str
    key: str | None = None
    quoted: bool = False


def split_words(line: str) -> list[Word]:
    if len(line) > MAX_LINE_LENGTH:
        raise FairlaneError(f"the line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
    words: list[Word] = []
    rest = line.strip()
    while rest and rest[0] != "#":
        key = _KEY.match(rest)
        rest = rest[key.end() :] if key else rest
        end = _end_of_value(rest)
        quoted = rest.startswith(("'", '"'))
        word = Word(rest[1 : end - 1] if quoted else rest[:end], key and key[1].replace("-", "_"), quoted)
        if not key and _UNIT.fullmatch(word.text) and words and re.fullmatch(r"[0-9.]+", words[-1].text):
            number = words.pop()  # "10 Mbps" is one value
            word = Word(number.text + word.text, number.key)
        words.append(word)
        rest = rest[end:].lstrip()
    return words


def _end_of_value(text: str) -> int:
    if not text.startswith(("'", '"', "[", "{")):
        return len(re.split(r"\s", text, maxsplit=1)[0])
    depth = 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|[][{}'"]""", text):
        if token[0] in ("'", '"'):
            break
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth == 0:
            return token.end()
    raise FairlaneError(f"a bracket or quotation mark is never closed in {text[:60]!r}")


def parse_arguments(signature: Signature, words: list[Word]) -> dict[str, Any]:
    """Checked arguments, by parameter name. Those that were not typed are left out."""
    tree: dict[str, Any] = {}
    named = [(_keyword(signature, word.key), word) for word in words if word.key]
    free = [slot for slot in signature.positional if all(slot != argument for argument, _ in named)]
    for word in (word for word in words if not word.key):
        if word.text.startswith("--") and not word.quoted:
            flag = _keyword(signature, word.text[2:].replace("-", "_"))
            if "true" not in flag.choices:
                raise FairlaneError(f"{word.text} needs a value", hint=f"write {word.text[2:]}=VALUE")
            named.append((flag, Word("true")))
        elif word.text.startswith("{") and not word.quoted and (whole := _first_model(signature)):
            named.insert(0, (whole, word))
        elif free:
            named.append((free.pop(0), word))
        else:
            raise FairlaneError(f"{word.text!r} is one value too many", hint=f"usage: {signature.usage}")
    for argument, word in sorted(named, key=lambda pair: len(pair[0].path)):
        _put(tree, argument.path, _value(word, argument))
    for argument in signature.keywords.values():
        if argument.model and argument.required and len(argument.path) == 1:
            tree.setdefault(argument.name, {})
    try:
        checked = signature.method.arguments.model_validate(tree, context=AS_TEXT)
    except ValidationError as error:
        problem = explain(error, signature.method.arguments, tree)[0]
        vague = problem.hint.startswith(("add `", "change"))
        raise FairlaneError(
            problem.message, hint=f"usage: {signature.usage}" if vague else problem.hint
        ) from None
    return {name: getattr(checked, name) for name in tree}


def _first_model(signature: Signature) -> Argument | None:
    return next((argument for argument in signature.keywords.values() if argument.model), None)


def _keyword(signature: Signature, key: str) -> Argument:
    if key in signature.keywords:
        return signature.keywords[key]
    steps = tuple(key.split("."))
    for argument in signature.keywords.values():
        if argument.path[-len(steps) :] == steps:
            return argument
    raise FairlaneError(f"{signature.name} takes no {key!r}", hint=suggest(key, signature.keywords))


def _value(word: Word, argument: Argument) -> object:
    if word.quoted:
        return [word.text] if argument.is_list else word.text
    if word.text.startswith(("[", "{")):
        try:
            return parse_document(word.text, argument.name)
        except InputError as error:
            raise FairlaneError(f"{argument.name}: {error.cause}", hint=error.hint) from None
    if word.text in ("none", "null") and word.text not in argument.choices:
        return None
    return word.text.split(",") if argument.is_list else word.text


def _put(tree: dict[str, Any], path: tuple[str, ...], value: object) -> None:
    for step in path[:-1]:
        tree = tree.setdefault(step, {})
        if not isinstance(tree, dict):
            raise FairlaneError(f"{step} is given twice", hint="keep one")
    if path[-1] in tree:
        raise FairlaneError(f"{path[-1]} is given twice", hint="keep one")
    tree[path[-1]] = value
