"""`fairlane example`."""

from typing import Annotated

import typer

from fairlane.model.errors import FairlaneError


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Such as dumbbell.")] = None,
) -> None:
    """List the examples that come with Fairlane, or print one."""
    from fairlane.model.base import suggest
    from fairlane.pipeline import shipped

    files = {path.name.removesuffix(".yaml"): path for path in sorted(shipped("examples").glob("*.*"))}
    if name is None:
        print("\n".join(files))
    elif path := files.get(name.removesuffix(".yaml")):
        print(path.read_text(encoding="utf-8"), end="")
    else:
        raise FairlaneError(f"there is no example named {name!r}", hint=suggest(name, files))
