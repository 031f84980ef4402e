"""Reads pcap and pcapng files, gzipped or not, as Ethernet frames.

for seconds, frame in read_capture(Path("trace.pcapng")):
    flow = five_tuple(frame)
"""

import gzip
import io
import logging
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import dpkt
from dpkt import pcap, pcapng

from fairlane.model.errors import InputError

LARGEST_RECORD = 1 << 24
_IPV4, _IPV6 = b"\x08\x00", b"\x86\xdd"
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
_PCAPNG = b"\n\r\r\n"
_ETHERNET = 1
# Link types without an Ethernet header: the length of theirs, and where it holds an EtherType, if it does.
_OTHER_LINKS = {
    0: (4, None), 108: (4, None),  # BSD loopback
    12: (0, None), 14: (0, None), 101: (0, None), 228: (0, None), 229: (0, None),  # raw IP
    113: (16, 14), 276: (20, 0),  # Linux's `any` interface
}  # fmt: skip
_MADE_UP_ADDRESSES = bytes.fromhex("020000000002 020000000001")
_CONVERT = "save it from Wireshark or tcpdump as pcap or pcapng"

_log = logging.getLogger("fairlane.model.captures")  # where warnings about users' files go
_Records = Iterator[tuple[float, int, bytes, int]]
"""Time, link type, the bytes that were kept, and the length on the wire."""


class FiveTuple(NamedTuple):
    src: bytes
    dst: bytes
    protocol: int
    src_port: int
    dst_port: int


def five_tuple(frame: bytes) -> FiveTuple | None:
    """None unless the frame is IP. Ports are 0 unless it is TCP or UDP and holds them."""
    start = 14
    while frame[start - 2 : start] in _VLAN_TAGS:
        start += 4
    kind, ip = frame[start - 2 : start], frame[start : start + 64]
    if kind == _IPV4 and len(ip) >= 20:
        later_fragment = int.from_bytes(ip[6:8]) & 0x1FFF
        src, dst, protocol, rest = (
            ip[12:16],
            ip[16:20],
            ip[9],
            b"" if later_fragment else ip[ip[0] % 16 * 4 :],
        )
    elif kind == _IPV6 and len(ip) >= 40:
        src, dst, protocol, rest = ip[8:24], ip[24:40], ip[6], ip[40:]
    else:
        return None
    ports = struct.unpack_from(">HH", rest) if protocol in (6, 17) and len(rest) >= 4 else (0, 0)
    return FiveTuple(src, dst, protocol, *ports)


def read_capture(path: Path, *, warn: bool = True) -> Iterator[tuple[float, bytes]]:
    """Each frame, with the seconds since the first. Time never goes back.

    A frame that was captured in part is padded to its length on the wire. A file that ends in the middle
    of a record, as when tcpdump is killed, is read up to there with a warning.
    """
    count, first, latest = 0, 0.0, 0.0
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            magic = file.read(4)
            records = _pcapng_records(file) if magic == _PCAPNG else _pcap_records(file, magic)
            for at, link, kept, length in records:
                first = first if count else at
                latest = max(latest, at - first)
                frame = _as_ethernet(link, kept.ljust(min(length, 0xFFFF), b"\0"))
                count += 1
                yield latest, frame
    except EOFError:
        if not count:
            raise InputError("the capture ends before its first packet", file=path, hint=_CONVERT) from None
        if warn:
            _log.warning("%s: the capture is cut short after packet %d", path, count)
    except (ValueError, dpkt.Error, struct.error, zlib.error, gzip.BadGzipFile) as error:
        cause = str(error) if type(error) is ValueError else "the capture is damaged"
        raise InputError(
            f"after packet {count}: {cause}" if count else cause, file=path, hint=_CONVERT
        ) from None
    except OSError as error:
        raise InputError(error.strerror or str(error), file=path) from None


def _read(file: io.BufferedIOBase, length: int) -> bytes:
    if not 0 <= length <= LARGEST_RECORD:
        raise ValueError(f"a record claims to hold {length} bytes")
    data = file.read(length)
    if len(data) < length:
        raise EOFError
    return data


def _pcap_records(file: io.BufferedIOBase, magic: bytes) -> _Records:
    number = int.from_bytes(magic)
    if number not in pcap.MAGIC_TO_PKT_HDR:
        raise ValueError("this is not a pcap or pcapng file" if magic else "the file is empty")
    little_endian = magic[0] != 0xA1
    link = (pcap.LEFileHdr if little_endian else pcap.FileHdr)(magic + _read(file, 20)).linktype & 0xFFFF
    tick = 1e-9 if number in (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO) else 1e-6
    record = pcap.MAGIC_TO_PKT_HDR[number]
    while start := file.read(1):
        header = record(start + _read(file, record.__hdr_len__ - 1))
        yield header.tv_sec + header.tv_usec * tick, link, _read(file, header.caplen), header.len


def _pcapng_records(file: io.BufferedIOBase) -> _Records:
    """dpkt's own reader takes every packet's link type and time unit from the first interface."""
    interfaces: list[tuple[int, float, int]] = []
    order, start = "<", _PCAPNG
    while start:
        block = start + _read(file, 12 - len(start))
        if block.startswith(_PCAPNG):
            order, interfaces = "<" if block[8] == 0x4D else ">", []
        kind, length = struct.unpack_from(f"{order}II", block)
        block += _read(file, length - 12)
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(block, order))
        elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            layout = "I" if kind == pcapng.PCAPNG_BT_EPB else "H2x"
            interface, high, low, kept, whole = struct.unpack_from(f"{order}{layout}IIII", block, 8)
            if interface >= len(interfaces) or kept > length - 32:
                raise ValueError("a packet block is damaged")
            link, tick, offset = interfaces[interface]
            yield offset + (high << 32 | low) * tick, link, block[28 : 28 + kept], whole
        elif kind == pcapng.PCAPNG_BT_SPB:
            raise ValueError("its packets have no times")
        start = file.read(1)


def _interface(block: bytes, order: str) -> tuple[int, float, int]:
    described = (pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock)(
        block
    )
    options = {option.code: option.data for option in described.opts}
    (unit,) = struct.unpack("B", options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06"))
    (offset,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return described.linktype, (2.0 if unit & 0x80 else 10.0) ** -(unit & 0x7F), offset


def _as_ethernet(link: int, data: bytes) -> bytes:
    if link == _ETHERNET:
        return data
    if link not in _OTHER_LINKS:
        raise ValueError(f"link type {link} is not Ethernet, Linux cooked, loopback or raw IP")
    length, type_at = _OTHER_LINKS[link]
    by_version = _IPV6 if b"\x60" <= data[length : length + 1] < b"\x70" else _IPV4
    return (
        _MADE_UP_ADDRESSES + (by_version if type_at is None else data[type_at : type_at + 2]) + data[length:]
    )
