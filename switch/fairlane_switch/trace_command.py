"""The `fairlane-switch trace` command."""

import argparse
import contextlib
import io
import itertools
import os
import struct
from collections.abc import Sequence
from pathlib import Path

import dpkt
from google.protobuf import text_format

from fairlane_switch.core import PORTS
from fairlane_switch.device import Device
from fairlane_switch.errors import RpcError, SwitchError
from fairlane_switch.files import as_text, read_file
from fairlane_switch.options import between
from fairlane_switch.p4runtime.client import Client
from fairlane_switch.p4runtime.names import commit, read_config
from fairlane_switch.p4runtime.snapshot import snapshot
from fairlane_switch.protos import p4r

_DETAILS = ("condition ", "statements ", "extracted ", "emitted ")


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="fairlane-switch trace",
        description="Says which parser states, tables, entries and actions a frame meets, and where it ends. "
        "The frame goes through a private copy of the switch, whose registers start at zero.",
    )
    port = between(0, PORTS - 1)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--from", dest="address", metavar="HOST:PORT", help="copy a running switch, BMv2 too")
    source.add_argument("--json", type=Path, help="p4c's output")
    add = parser.add_argument
    add("--device-id", type=between(0, 2**64 - 1), default=0, metavar="ID", help="of the running switch")
    add("--p4info", type=Path, help="with --json, for --entries")
    add("--entries", type=Path, metavar="FILE", help="a P4Runtime WriteRequest as text")
    add("--drop-port", type=port, default=PORTS - 1, metavar="PORT", help="default: %(default)s")
    add("--number", type=between(1, 2**32), default=1, metavar="N", help="which frame of a capture")
    add("--all", action="store_true", help="show conditions, statements and headers too")
    add("port", type=port, metavar="PORT", help="where the frame comes in")
    add("frame", metavar="FRAME", help="hexadecimal bytes, or a pcap or pcapng file")
    options = parser.parse_args(arguments)
    if options.entries and not (options.p4info or options.address):
        parser.error("--entries needs --p4info")

    frame = _frame(options.frame, options.number)
    lines: list[str] = []
    device = Device(cpu_port=None, drop_port=options.drop_port, priority_queues=8, trace=lines.append)
    try:
        _load(device, options)
    except RpcError as error:
        raise SwitchError(str(error)) from None
    sent = device.process(options.port, frame)
    device.poll()
    print("\n".join(line for line in lines if options.all or not line.lstrip().startswith(_DETAILS)))
    for out_port, content in sent:
        print(f"port {out_port}: {content.hex()}")
    return 0


def _load(device: Device, options: argparse.Namespace) -> None:
    if options.address:
        with contextlib.closing(Client(options.address, options.device_id, timeout=5)) as client:
            config = client.get_pipeline(p4r.GetForwardingPipelineConfigRequest()).config
            device.set_pipeline(commit(config))
            state = snapshot(
                config.p4info, lambda wanted: client.read(p4r.ReadRequest(entities=wanted)).entities
            )
        device.write(p4r.WriteRequest(updates=state))
    elif options.p4info:
        device.set_pipeline(commit(read_config(options.json, options.p4info)))
    else:
        device.load(read_file(options.json))
    if options.entries:
        try:
            device.write(text_format.Parse(as_text(read_file(options.entries)), p4r.WriteRequest()))
        except (text_format.ParseError, RpcError) as error:
            raise SwitchError(f"{options.entries}: {error}") from None


def _frame(given: str, number: int) -> bytes:
    with contextlib.suppress(ValueError):
        return bytes.fromhex(given.removeprefix("0x").replace(":", " "))
    if not os.path.exists(given):
        raise SwitchError(f"{given[:80]!r} is neither hexadecimal bytes nor a file")
    try:
        capture = dpkt.pcap.UniversalReader(io.BytesIO(read_file(Path(given))))
        if capture.datalink() != dpkt.pcap.DLT_EN10MB:
            raise SwitchError(f"{given} is not a capture of Ethernet frames")
        for _, frame in itertools.islice(capture, number - 1, number):
            return bytes(frame)
    except (ValueError, struct.error, dpkt.Error):
        raise SwitchError(f"{given} is not a pcap or pcapng file, or is cut short") from None
    raise SwitchError(f"{given} has no frame {number}")
