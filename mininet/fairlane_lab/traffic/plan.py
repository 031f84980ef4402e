"""Turns `Traffic` entries into single flows, with their addresses and ports."""

from collections.abc import Sequence
from dataclasses import dataclass

from fairlane.model.addresses import Address
from fairlane.model.base import suggest
from fairlane.model.errors import FairlaneError
from fairlane.model.network import Network
from fairlane.model.traffic import Traffic

_FIRST_SRC_PORT, _SRC_PORTS = 10_000, 55_000
_FIRST_DST_PORT, _DST_PORTS = 5_001, 999


@dataclass(frozen=True)
class Flow:
    traffic: Traffic
    index: int
    src_ip: Address
    dst_ip: Address
    src_port: int
    dst_port: int


class Planner:
    """Gives each run of a lab ports of its own, so that runs can overlap."""

    def __init__(self, network: Network) -> None:
        self._hosts = network.hosts
        self._runs = 0
        self._flows = 0

    def plan(self, entries: Sequence[Traffic]) -> list[Flow]:
        flows = []
        for traffic in entries:
            src_ip, dst_ip = self._addresses(traffic)
            dst_port = traffic.dst_port or _FIRST_DST_PORT + self._runs % _DST_PORTS
            for index in range(traffic.flows):
                automatic = _FIRST_SRC_PORT + self._flows % _SRC_PORTS
                src_port = traffic.src_port + index if traffic.src_port else automatic
                flows.append(Flow(traffic, index, src_ip, dst_ip, src_port, dst_port))
                self._flows += 1
        self._runs += 1
        return flows

    def _addresses(self, traffic: Traffic) -> tuple[Address, Address]:
        for name in (traffic.src, traffic.dst):
            if name not in self._hosts:
                raise FairlaneError(f"there is no host named {name!r}", hint=suggest(name, self._hosts))
        for src_ip in self._hosts[traffic.src].addresses:
            for dst_ip in self._hosts[traffic.dst].addresses:
                if src_ip.version == dst_ip.version:
                    return src_ip, dst_ip
        raise FairlaneError(
            f"{traffic.src} and {traffic.dst} share no address family", hint="give one of them `ip` and `ip6`"
        )
