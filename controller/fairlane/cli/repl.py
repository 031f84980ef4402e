"""`fairlane repl`."""

import sys
from contextlib import suppress
from typing import Annotated

import typer

from fairlane.model.errors import FairlaneError, InputError


def command(
    lines: Annotated[
        list[str] | None,
        typer.Option("--command", "-c", metavar="COMMAND", help="Run this and exit. It may be repeated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each result as one line of JSON.")] = False,
) -> None:
    """Look at and change the running network.

    With neither -c nor a terminal, it runs the lines of standard input, and stops at the first error.
    """
    from rich.console import Console

    from fairlane.client import Client, ControlSocket
    from fairlane.model.text import MAX_FILE_BYTES, decode_text
    from fairlane.repl.interpreter import Interpreter, Leave

    # In a pipe, a row stays on one line however long it is.
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 10_000)
    interpreter = Interpreter(Client(ControlSocket().exchange), console, as_json=as_json)
    with suppress(Leave):
        if lines:
            for line in lines:
                interpreter.run(line)
        elif sys.stdin.isatty():
            from fairlane.repl.prompt import converse

            converse(interpreter, console)
        else:
            for number, raw in enumerate(
                iter(lambda: sys.stdin.buffer.readline(MAX_FILE_BYTES), b""), start=1
            ):
                try:
                    interpreter.run(decode_text(raw, "the line"))
                except FairlaneError as error:
                    raise InputError(error.cause, file="<stdin>", line=number, hint=error.hint) from None
