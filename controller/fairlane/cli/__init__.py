"""The `fairlane` command. Each subcommand is the function `command` in a module of this package.

A module imports what its command needs inside that function, so that `--help` starts quickly.
"""

from importlib import import_module

import typer

from fairlane.cli.running import new_app, run_app

# Subcommand -> module, in the order of the help page.
COMMANDS = {
    "check": "check",
    "import": "import_file",
    "example": "example",
    "schema": "schema",
    "serve": "serve",
    "agent": "agent",
    "repl": "repl",
    "shell": "shell",
    "place": "place",
    "tc": "tc",
}


def build_app() -> typer.Typer:
    app = new_app("Per-flow fair shares, bandwidth guarantees and delay guarantees for P4 networks.")
    for name, module in COMMANDS.items():
        app.command(name)(import_module(f"{__name__}.{module}").command)
    return app


def main() -> None:
    run_app(build_app())
