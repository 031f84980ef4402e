"""What `fairlane` and `fairlane-lab` share: `--version`, warnings, and errors without tracebacks."""

import io
import logging
import sys
from typing import Annotated

import typer

from fairlane.model.errors import FairlaneError


def new_app(summary: str) -> typer.Typer:
    """A group of commands with `-h` and `--version`."""
    app = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )

    @app.callback()
    def options(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        pass

    return app


def run_app(app: typer.Typer) -> None:
    """Run the command line. A `FairlaneError` becomes a message on stderr and exit status 2."""
    _show_warnings_about_files()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a user's names must print in any locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except FairlaneError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _show_warnings_about_files() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    readers = logging.getLogger("fairlane.model")
    readers.handlers = [handler]
    readers.propagate = False


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"fairlane {version('fairlane')}")
        raise typer.Exit
