"""Packet rates as people type them: `200Mpps`, `2.5 kpps`, `1e7` or `800`."""

import re
from typing import Annotated

from fairlane.model.units import Unit, UnitError

_PACKET_RATE = re.compile(
    r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?) ?([kmg]?)(?:pps)?", re.ASCII | re.IGNORECASE
)
_SCALES = {"g": 1e9, "m": 1e6, "k": 1e3, "": 1.0}


def parse_packet_rate(text: str) -> float:
    match = _PACKET_RATE.fullmatch(text.strip().replace("_", "")) if len(text) <= 100 else None
    if match is None:
        raise UnitError(
            f"{text[:100]!r} is not a packet rate", hint="write it like 800pps, 2.5kpps or 200Mpps"
        )
    return float(match[1]) * _SCALES[match[2].lower()]


def format_packet_rate(rate: float, digits: int = 4) -> str:
    prefix = next((prefix for prefix, scale in _SCALES.items() if rate >= scale), "")
    return f"{rate / _SCALES[prefix]:.{digits}g}{prefix if prefix == 'k' else prefix.upper()}pps"


PacketRate = Annotated[
    float, Unit("packet rate", parse_packet_rate, format_packet_rate, "2kpps", bare_in_files=True)
]
"""Packets a second."""
