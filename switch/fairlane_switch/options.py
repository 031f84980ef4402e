"""The command line, which is simple_switch_grpc's."""

import argparse
import importlib.metadata
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from fairlane_switch.core import PORTS, PRIORITIES

LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "off"]

# What these configure does not exist here, and a P4Runtime controller does not miss it.
_IGNORED_FLAGS = ["--log-flush", "--debugger", "--disable-swap", "--enable-swap"]
_IGNORED_OPTIONS = [
    "--thrift-port",
    "--nanolog",
    "--notifications-addr",
    "--debugger-addr",
    "--dump-packet-data",
    "--log-file-max-size",
    "--log-file-max-files",
    "--max-port-count",
    "--max-mc-groups",
    "--max-l1-entries",
    "--max-l2-entries",
]
_REFUSED_OPTIONS = ["--use-files", "--packet-in", "--restore-state", "--dp-grpc-server-addr"]


def parse_options(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _parser()
    options = parser.parse_args([argument for argument in arguments if argument != "--"])
    if options.version:
        print(f"fairlane-switch {importlib.metadata.version('fairlane')}")
        sys.exit(0)
    for option in _REFUSED_OPTIONS:
        if getattr(options, option[2:].replace("-", "_")) is not None:
            parser.error(f"{option} is not supported")
    if not options.no_p4 and options.json is None:
        parser.error("name p4c's JSON file, or give --no-p4")
    options.cpu_port = options.cpu_port or None  # to BMv2, 0 means none
    ports = [port for port, _ in options.interface] + [options.cpu_port]
    for port in ports:
        if ports.count(port) > 1:
            parser.error(f"port {port} is given twice")
    if options.grpc_server_ssl != bool(options.grpc_server_cert and options.grpc_server_key):
        parser.error("--grpc-server-ssl, --grpc-server-cert and --grpc-server-key go together")
    if options.grpc_server_with_client_auth and not (options.grpc_server_ssl and options.grpc_server_cacert):
        parser.error("--grpc-server-with-client-auth needs --grpc-server-ssl and --grpc-server-cacert")
    return options


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fairlane-switch",
        usage="%(prog)s [OPTION...] (JSON | --no-p4) [-- OPTION...]\n       %(prog)s trace|stf ...",
        description="A v1model switch that compiles p4c's BMv2 JSON to native code and serves P4Runtime. "
        "It takes simple_switch_grpc's options. See also `trace --help` and `stf --help`.",
        epilog=f"Accepted and ignored: {' '.join(_IGNORED_FLAGS + _IGNORED_OPTIONS)}",
        allow_abbrev=False,
    )
    add, port = parser.add_argument, between(0, PORTS - 1)
    add("json", nargs="?", type=Path, metavar="JSON", help="the pipeline to start with")
    add("--no-p4", action="store_true", help="wait for a controller to set the pipeline")
    add("-i", "--interface", action="append", default=[], type=_interface, metavar="PORT@NAME", help="a port")
    add("--device-id", type=between(0, 2**64 - 1), default=0, metavar="ID", help="default: 0")
    add("--pcap", nargs="?", const=Path(), type=Path, metavar="DIR", help="write NAME_in.pcap, NAME_out.pcap")
    add("--log-console", action="store_true", help="log each packet's steps to standard output")
    add("--log-file", metavar="NAME", help="log each packet's steps to NAME.txt")
    add("-L", "--log-level", choices=LOG_LEVELS, default="trace", help="from info on, packets are not logged")
    add("--grpc-server-addr", default="127.0.0.1:9559", metavar="HOST:PORT", help="default: %(default)s")
    add("--grpc-server-ssl", action="store_true", help="use TLS")
    add("--grpc-server-cert", type=Path, metavar="PEM", help="the server's certificate chain")
    add("--grpc-server-key", type=Path, metavar="PEM", help="the server's private key")
    add("--grpc-server-cacert", type=Path, metavar="PEM", help="the authority for clients' certificates")
    add("--grpc-server-with-client-auth", action="store_true", help="require a client certificate")
    add("--cpu-port", type=port, metavar="PORT", help="the port of packet-in and packet-out")
    add("--drop-port", type=port, default=PORTS - 1, metavar="PORT", help="default: %(default)s")
    add("--priority-queues", type=between(1, PRIORITIES), default=1, metavar="N", help="for each port")
    add("--queue-rate", type=between(1, 10**9), metavar="PPS", help="the rate of each egress queue")
    add("--queue-depth", type=between(1, 2**20), default=64, metavar="PACKETS", help="default: %(default)s")
    add("--seed", type=int, help="for P4's random(); default: different each time")
    add("-v", "--version", action="store_true", help="print the version")
    for flag in _IGNORED_FLAGS:
        add(flag, action="store_true", help=argparse.SUPPRESS)
    for option in _IGNORED_OPTIONS + _REFUSED_OPTIONS:
        add(option, help=argparse.SUPPRESS)
    return parser


def between(low: int, high: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not (text.isascii() and text.isdigit() and low <= int(text[:30]) <= high):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return convert


def _interface(text: str) -> tuple[int, str]:
    port, _, name = text.partition("@")
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not PORT@NAME, such as 1@veth0")
    return between(0, PORTS - 1)(port), name
