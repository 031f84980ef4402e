"""Reads the files that a user names."""

import codecs
from pathlib import Path

from fairlane_switch.errors import SwitchError


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise SwitchError(f"cannot read {path}: {error.strerror}") from None


def as_text(content: bytes) -> str:
    """UTF-8, or what an editor on Windows saves: a byte order mark, and perhaps UTF-16."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return (
        content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
