"""`fairlane serve`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="NET", help="A network file.")],
    store: Annotated[
        Path | None, typer.Option(help="Where to keep intent. By default, in the run directory.")
    ] = None,
    standby: Annotated[bool, typer.Option("--standby", help="Wait until the primary has gone.")] = False,
    large: Annotated[
        bool, typer.Option("--large", help="Use the build with two million flow slots.")
    ] = False,
) -> None:
    """Control switches that already run, here or elsewhere."""
    from fairlane.serving import run_until_signal, serve

    run_until_signal(serve(file, store=store, standby=standby, large=large))
