"""Replays a capture through a simulated network, with its own addresses and timing.

An address that belongs to a host is sent from there. Any other is given to a host as a further prefix, so
the frames need no rewriting, and rules and subscribers can name the capture's addresses.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from pathlib import Path

from fairlane.model.addresses import Address
from fairlane.model.errors import InputError
from fairlane.model.network import Network
from fairlane_lab.captures import five_tuple, read_capture
from fairlane_lab.simulation.simulation import Simulation

MOST_PREFIXES = 4096
MOST_PAIRS = 1_000_000
LONGEST_FRAME = 1522
_STEP = 0.1
_Prefix = IPv4Network | IPv6Network


@dataclass
class Source:
    """The packets that one address sent, and how many of them reached their destination's host."""

    address: str
    host: str
    sent_packets: int = 0
    sent_bytes: int = 0
    received_packets: int = 0
    received_bytes: int = 0


@dataclass
class Replayed:
    seconds: float = 0.0
    sources: list[Source] = field(default_factory=list)
    """The busiest first."""
    skipped: Counter[str] = field(default_factory=Counter)
    """Frames that were not sent, by cause."""


class Replay:
    """Simulate `self.network`, which knows the capture's addresses, and then call `play`."""

    def __init__(self, path: Path, network: Network, seconds: float | None = None) -> None:
        self._path, self._limit = path, seconds
        pairs: Counter[tuple[bytes, bytes]] = Counter()
        self.seconds = 0.0
        for at, frame, src, dst in self._packets(Counter(), warn=True):
            self.seconds = at
            pairs[src, dst] += len(frame)
            if len(pairs) > MOST_PAIRS:
                raise InputError(
                    f"more than {MOST_PAIRS:,} pairs of addresses", file=path, hint="use --seconds"
                )
        if not pairs:
            raise InputError("the capture holds no unicast IP packet", file=path)
        if sum(host.routed for host in network.hosts.values()) < 2:
            raise InputError("a replay needs a network with two hosts or more", file=path)
        self._hosts, self.network = _place(network, [pair for pair, _ in pairs.most_common()])

    def play(self, simulation: Simulation, on_progress: Callable[[float], None] | None = None) -> Replayed:
        replayed = Replayed(self.seconds)
        sources: dict[bytes, Source] = {}
        inboxes = {host: simulation.capture(host) for host in self.network.hosts}

        def advance(seconds: float) -> None:
            simulation.sleep(max(0.0, seconds))
            for host, inbox in inboxes.items():
                for _, frame in inbox:
                    if (
                        (flow := five_tuple(frame))
                        and flow.src in sources
                        and self._hosts.get(flow.dst) == host
                    ):
                        sources[flow.src].received_packets += 1
                        sources[flow.src].received_bytes += len(frame)
                inbox.clear()
            if on_progress:
                on_progress(simulation.now - began)

        began = simulation.now
        for at, frame, src, dst in self._packets(replayed.skipped, warn=False):
            if (host := self._hosts.get(src)) is None or host == self._hosts.get(dst):
                replayed.skipped["within one host"] += 1
                continue
            if began + at > simulation.now + _STEP:
                advance(began + at - simulation.now)
            simulation.send(host, frame, at=began + at)
            if src not in sources:
                sources[src] = Source(str(ip_address(src)), host)
            sources[src].sent_packets += 1
            sources[src].sent_bytes += len(frame)
        advance(_STEP + 1 + sum(link.delay for link in self.network.links))
        replayed.sources = sorted(sources.values(), key=lambda source: -source.sent_bytes)
        return replayed

    def _packets(self, skipped: Counter[str], *, warn: bool) -> Iterator[tuple[float, bytes, bytes, bytes]]:
        for at, frame in read_capture(self._path, warn=warn):
            if self._limit is not None and at > self._limit:
                return
            if (flow := five_tuple(frame)) is None:
                skipped["not IP"] += 1
            elif frame[0] & 1 or not (_is_unicast(flow.src) and _is_unicast(flow.dst)):
                skipped["not unicast"] += 1
            elif len(frame) > LONGEST_FRAME:
                skipped[f"longer than {LONGEST_FRAME} bytes"] += 1
            else:
                yield at, frame, flow.src, flow.dst


def _is_unicast(address: bytes) -> bool:
    return any(address) and address[0] < (224 if len(address) == 4 else 255)


def _place(network: Network, pairs: list[tuple[bytes, bytes]]) -> tuple[dict[bytes, str], Network]:
    """Each address's host, and the network that routes to them. Busy pairs go to different switches."""
    routed = {name: host for name, host in network.hosts.items() if host.routed}
    owners = {
        prefix: name
        for name, host in routed.items()
        for prefix in (*map(ip_network, host.addresses), *host.prefixes)
    }
    lengths = sorted({(prefix.version, prefix.prefixlen) for prefix in owners}, reverse=True)
    addresses = {packed: ip_address(packed) for pair in pairs for packed in pair}
    hosts: dict[bytes, str] = {}
    for packed, address in addresses.items():
        covering = (
            ip_network((address, n), strict=False) for version, n in lengths if version == address.version
        )
        if owner := next(filter(None, map(owners.get, covering)), None):
            hosts[packed] = owner

    strangers = _prefixes_of(
        {packed: address for packed, address in addresses.items() if packed not in hosts}
    )
    given: dict[str, list[_Prefix]] = {name: [] for name in routed}
    switch_of = {name: port.switch for name, port in network.topology.attachments.items()}
    for pair in pairs:
        for packed, other in (pair, pair[::-1]):
            if packed not in hosts:
                if strangers[packed] not in owners:
                    peer = hosts.get(other, "")
                    chosen = min(
                        routed, key=lambda h: (h == peer, switch_of[h] == switch_of.get(peer), len(given[h]))
                    )
                    owners[strangers[packed]] = chosen
                    given[chosen].append(strangers[packed])
                hosts[packed] = owners[strangers[packed]]
    widened = {
        name: host.model_copy(update={"prefixes": (*host.prefixes, *given.get(name, ()))})
        for name, host in network.hosts.items()
    }
    return hosts, network.changed(hosts=widened)


def _prefixes_of(addresses: dict[bytes, Address]) -> dict[bytes, _Prefix]:
    """A route for each address or, if they are too many, for each /24, /16 or /8."""
    kept = next(
        quarters
        for quarters in (4, 3, 2, 1, 0)
        if len({packed[: len(packed) * quarters // 4] for packed in addresses}) <= MOST_PREFIXES
    )
    return {
        packed: ip_network((address, address.max_prefixlen * kept // 4), strict=False)
        for packed, address in addresses.items()
    }
