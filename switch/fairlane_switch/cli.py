"""The `fairlane-switch` command."""

import argparse
import asyncio
import contextlib
import gc
import importlib
import logging
import os
import secrets
import signal
import sys
from collections.abc import Sequence

os.environ.setdefault("GRPC_VERBOSITY", "NONE")
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")  # the only child is the C compiler
os.environ.pop("PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION", None)  # the tutorial VM asks for the slow one

import grpc

from fairlane_switch.device import Device
from fairlane_switch.errors import SwitchError
from fairlane_switch.files import read_file
from fairlane_switch.options import LOG_LEVELS, parse_options
from fairlane_switch.p4runtime.server import P4RuntimeService
from fairlane_switch.ports import Ports
from fairlane_switch.protos import p4r_grpc

_SUBCOMMANDS = {"trace": "fairlane_switch.trace_command", "stf": "fairlane_switch.stf.command"}
_GRPC_OPTIONS = [("grpc.max_receive_message_length", 256 << 20), ("grpc.so_reuseport", 0)]

log = logging.getLogger("fairlane_switch")


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        if arguments and arguments[0] in _SUBCOMMANDS:
            sys.exit(importlib.import_module(_SUBCOMMANDS[arguments[0]]).main(arguments[1:]))
        asyncio.run(_serve(parse_options(arguments)))
    except SwitchError as error:
        print(f"fairlane-switch: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)


async def _serve(options: argparse.Namespace) -> None:
    _start_logging(options)
    device = Device(
        options.device_id,
        options.cpu_port,
        options.drop_port,
        secrets.randbits(64) if options.seed is None else options.seed,
        priority_queues=options.priority_queues,
        queue_rate=options.queue_rate,
        queue_depth=options.queue_depth,
        trace=log.debug if log.isEnabledFor(logging.DEBUG) else None,
    )
    if not options.no_p4:
        source = read_file(options.json)
        try:
            device.load(source)
        except SwitchError as error:
            raise SwitchError(f"{options.json}: {error}") from None
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    with (
        contextlib.closing(Ports(device.core, dict(options.interface), options.pcap)) as ports,
        contextlib.closing(P4RuntimeService(device, ports)) as service,
    ):
        server = grpc.aio.server(options=_GRPC_OPTIONS)
        p4r_grpc.add_P4RuntimeServicer_to_server(service, server)  # type: ignore[arg-type]
        _listen(server, options)
        await server.start()
        gc.freeze()
        log.info("device %d serves P4Runtime on %s", options.device_id, options.grpc_server_addr)
        await stopped.wait()
        logging.getLogger("grpc").setLevel(logging.CRITICAL)  # it reports each open stream as an error
        await server.stop(None)


def _listen(server: grpc.aio.Server, options: argparse.Namespace) -> None:
    address = options.grpc_server_addr
    try:
        if options.grpc_server_ssl:
            pair = read_file(options.grpc_server_key), read_file(options.grpc_server_cert)
            authority = options.grpc_server_cacert and read_file(options.grpc_server_cacert)
            credentials = grpc.ssl_server_credentials([pair], authority, options.grpc_server_with_client_auth)
            server.add_secure_port(address, credentials)
        else:
            server.add_insecure_port(address)
    except RuntimeError:
        causes = "it is in use, or is not an address of this machine"
        causes += ", or the certificate and key are not valid" if options.grpc_server_ssl else ""
        raise SwitchError(f"cannot listen on {address}: {causes}") from None


def _start_logging(options: argparse.Namespace) -> None:
    levels = [
        logging.DEBUG,
        logging.DEBUG,
        logging.INFO,
        logging.WARNING,
        logging.ERROR,
        logging.CRITICAL + 1,
    ]
    level = levels[LOG_LEVELS.index(options.log_level)]
    try:
        handler = logging.FileHandler(f"{options.log_file}.txt") if options.log_file else None
    except OSError as error:
        raise SwitchError(f"--log-file: {error}") from None
    logging.basicConfig(
        format="[%(asctime)s.%(msecs)03d] %(message)s",
        datefmt="%H:%M:%S",
        handlers=[handler or logging.StreamHandler(sys.stdout)],
    )
    log.setLevel(level if options.log_console or options.log_file else max(level, logging.INFO))
