"""`fairlane agent`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="NET", help="A network file.")],
    switches: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SWITCH]...", help="By default, all with an `agent` address."),
    ] = None,
    large: Annotated[
        bool, typer.Option("--large", help="Use the build with two million flow slots.")
    ] = False,
) -> None:
    """Run switches' agents beside them, for a coordinator that may be elsewhere."""
    from fairlane.serving import run_until_signal, serve_agents

    run_until_signal(serve_agents(file, switches or [], large=large))
