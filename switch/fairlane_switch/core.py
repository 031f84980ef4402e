"""The C runtime's side of a device, reached through ctypes. The structures mirror runtime/core.h."""

import ctypes
import functools
import struct
from collections.abc import Iterator, Sequence
from ctypes import c_char_p, c_int, c_uint32, c_uint64, c_void_p
from typing import Any

from fairlane_switch.native import RUNTIME_DIR, build_library

PORTS = 512
PRIORITIES = 8
NO_PORT = 2**32 - 1
EVENT_PACKET, EVENT_DIGEST, EVENT_TRACE = range(3)

Transmit = ctypes.CFUNCTYPE(None, c_void_p, c_uint32, c_void_p, c_uint32)

_EVENT_BYTES = 1 << 20
_EVENT_HEAD = struct.Struct("=III")
_LIST = struct.Struct("=QQ")
_SIGNATURES: dict[str, Sequence[Any]] = {
    "fl_create": [c_void_p],
    "fl_destroy": [None, c_void_p],
    "fl_attach": [c_int, c_void_p, c_void_p, c_void_p],
    "fl_copy": [None, c_void_p, c_void_p, c_void_p, c_uint64],
    "fl_set_time": [None, c_void_p, c_uint64],
    "fl_inject": [None, c_void_p, c_uint32, c_char_p, c_uint32],
    "fl_serve_queues": [c_uint64, c_void_p],
    "fl_take_events": [c_uint32, c_void_p, c_void_p],
    "fl_table_prepare": [c_int, c_void_p],
    "fl_table_insert": [c_void_p, c_void_p, c_void_p, c_char_p, c_uint64, c_uint64, c_int],
    "fl_table_delete": [None, c_void_p, c_void_p, c_void_p],
    "fl_table_free": [None, c_void_p],
    "fl_ports_create": [c_void_p, c_void_p, c_uint64, c_int],
    "fl_ports_add": [c_int, c_void_p, c_uint32, c_char_p, c_char_p, c_char_p],
    "fl_ports_start": [c_int, c_void_p],
    "fl_ports_destroy": [None, c_void_p],
}


class _Fields(ctypes.Structure):
    _fields_ = (
        ("receive", c_void_p),
        ("transmit", c_void_p),
        ("context", c_void_p),
        ("pending", c_uint32),
        ("now_ns", c_uint64),
        ("random", c_uint64),
        ("cpu_port", c_uint32),
        ("drop_port", c_uint32),
        ("priorities", c_uint32),
        ("queue_capacity", c_uint32),
        ("queue_interval_ns", c_uint64),
    )


@functools.cache
def runtime() -> ctypes.PyDLL:
    """Every call is brief, so it keeps the interpreter's lock instead of paying to hand it over."""
    library = ctypes.PyDLL(str(build_library("runtime", sorted(RUNTIME_DIR.glob("*.c")))))
    for name, (result, *parameters) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, parameters
    return library


@functools.cache
def _mailbox() -> ctypes.Array[ctypes.c_char]:
    return ctypes.create_string_buffer(_EVENT_BYTES)


def allocated(result: int | None) -> int:
    if not result:
        raise MemoryError
    return result


class Core:
    def __init__(self) -> None:
        self.library = runtime()
        self.address = allocated(self.library.fl_create())
        self.fields = _Fields.from_address(self.address)
        self._copy = self.library.fl_copy
        self.attached: object = None  # keeps alive the state that packets can reach

    def load(self, address: int, size: int) -> bytes:
        buffer = (ctypes.c_char * size)()
        self._copy(self.address, buffer, address, size)
        return buffer.raw

    def store(self, address: int, content: bytes) -> None:
        self._copy(self.address, address, content, len(content))

    def set_list(self, address: int, count: int, items: bytes) -> object:
        """Points the `fl_list` at `address` to a copy of `items`. Keep the result until it is replaced."""
        copy = (c_uint64 * (len(items) // 8)).from_buffer_copy(items)
        self.store(address, _LIST.pack(count, ctypes.addressof(copy)))
        return copy

    def events(self) -> Iterator[tuple[int, int, bytes]]:
        """Takes the waiting events, each a kind, a subject and content."""
        mailbox = _mailbox()
        taken = ctypes.string_at(mailbox, self.library.fl_take_events(self.address, mailbox))
        end = 0
        while end < len(taken):
            kind, subject, size = _EVENT_HEAD.unpack_from(taken, end)
            end += _EVENT_HEAD.size + size
            yield kind, subject, taken[end - size : end]

    def close(self) -> None:
        if self.address:
            self.library.fl_destroy(self.address)
            self.address, self.fields, self.attached = 0, _Fields(), None
