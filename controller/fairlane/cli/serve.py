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
    http_port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="The live view's port on loopback. By default 9470, or any if busy."
        ),
    ] = None,
) -> None:
    """Control switches that already run, here or elsewhere."""
    from fairlane.serving import run_until_signal, serve

    run_until_signal(serve(file, store=store, standby=standby, large=large, http_port=http_port))
