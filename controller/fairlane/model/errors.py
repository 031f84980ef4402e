"""Errors that are shown to the user as a message, never as a traceback."""

from pathlib import Path


class FairlaneError(Exception):
    """Something that the user can put right. Commands print it and exit with status 2."""

    def __init__(self, cause: str, *, hint: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.hint = hint

    def __str__(self) -> str:
        return f"{self.cause}\n  hint: {self.hint}" if self.hint else self.cause


class InputError(FairlaneError):
    """A fault at a known place in a user's file."""

    def __init__(
        self, cause: str, *, file: Path | str, line: int | None = None, hint: str | None = None
    ) -> None:
        super().__init__(cause, hint=hint)
        self.file = str(file)
        self.line = line

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {super().__str__()}"
