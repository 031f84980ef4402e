"""The interactive prompt."""

import os
from contextlib import suppress
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.auto_suggest import AutoSuggestFromHistory
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from rich.console import Console
from rich.text import Text

from fairlane.model.errors import FairlaneError
from fairlane.model.review import summary
from fairlane.repl.completion import CommandCompleter
from fairlane.repl.interpreter import Interpreter


def converse(interpreter: Interpreter, console: Console) -> None:
    """Read and run lines until Ctrl-D. `exit` raises `Leave`."""
    client = interpreter.client
    status = client.status()
    console.print(Text(f"Fairlane is running {status.file or 'a network'}: {summary(client.network())}."))
    if status.dashboard:
        console.print(Text(f"Live view: {status.dashboard}"))
    console.print(Text("Try `shares`, `watch flows`, `explain SRC DST` or `help`. Tab completes."))
    session: PromptSession[str] = PromptSession(
        [("bold", "fairlane> ")],
        history=_history(),
        completer=CommandCompleter(client),
        complete_while_typing=False,
        complete_in_thread=True,
        auto_suggest=AutoSuggestFromHistory(),
    )
    while True:
        try:
            with suppress(KeyboardInterrupt):
                interpreter.run(session.prompt())
        except EOFError:
            return
        except FairlaneError as error:
            console.print(Text.assemble(("error: ", "bold red"), str(error)))


def _history() -> History:
    path = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "fairlane" / "history"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        os.close(os.open(path, os.O_CREAT | os.O_APPEND | os.O_WRONLY, 0o600))  # lines may hold tokens
    except OSError:
        return InMemoryHistory()
    return FileHistory(path)
