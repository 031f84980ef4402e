"""Loads drivers.c."""

import ctypes
import functools
import socket
from collections.abc import Iterable
from ctypes import c_char_p, c_double, c_int, c_uint32, c_uint64, c_void_p
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fairlane_switch.device import Device
from fairlane_switch.native import build_library

BATCH = 64
_GAP_NS = 100  # of virtual time between frames, so that a million flows are all alive at once


@functools.cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(str(build_library("drivers", [Path(__file__).with_suffix(".c")])))
    library.offer_flows.argtypes = [c_void_p, c_char_p, c_uint32, c_void_p, c_uint64, c_uint64, c_void_p]
    library.flood.argtypes = [c_int, c_char_p, c_uint32, c_double, c_double]
    library.offer_damaged.argtypes = [c_void_p, c_uint32, c_char_p, c_uint32]
    library.offer_flows.restype = library.flood.restype = c_uint64
    return library


def counts_cycles() -> bool:
    return bool(c_int.in_dll(_library(), "counts_cycles"))


def offer_flows(device: Device, model: bytes, flows: NDArray[np.uint32]) -> float:
    """Sends a frame for each row of source, destination and ports. Returns the cycles that one took."""
    forwarded, flows = c_uint64(), np.ascontiguousarray(flows)
    with device.capture():  # puts back the device's own callback afterwards
        cycles = _library().offer_flows(
            device.address, model, len(model), flows.ctypes.data, len(flows), _GAP_NS, ctypes.byref(forwarded)
        )
    if forwarded.value != len(flows):
        raise RuntimeError(f"only {forwarded.value} of {len(flows)} frames were forwarded")
    return float(cycles / len(flows))


def flood(sender: socket.socket, frame: bytes, rate: float, seconds: float) -> int:
    return int(_library().flood(sender.fileno(), frame, len(frame), rate, seconds))


def offer_damaged(device: Device, frames: Iterable[tuple[int, bytes]]) -> None:
    """Sends `BATCH` damaged copies of each frame to its port."""
    with device.capture():
        for port, frame in frames:
            _library().offer_damaged(device.address, port, frame, len(frame))
