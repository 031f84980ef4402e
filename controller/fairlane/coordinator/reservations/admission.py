"""Keeps the switches in step with the book, through first packets, failures and silence."""

import asyncio
from collections.abc import Iterable
from typing import TYPE_CHECKING

from fairlane.agent.paths import Hop, Selector
from fairlane.agent.requests import Requested, Requests
from fairlane.algorithms.delivery import DeliveryWatch
from fairlane.coordinator.links import Links
from fairlane.coordinator.path_layer import PathLayer, Placed
from fairlane.coordinator.reservations.book import Book, Booking, Declined
from fairlane.coordinator.service import Service
from fairlane.model.addresses import address_bits, format_address
from fairlane.model.errors import FairlaneError

if TYPE_CHECKING:
    from fairlane.coordinator.coordinator import Coordinator

MOST_BOOKINGS = 16_000  # a switch has 16,383 token buckets
KEPT_FOR_STANDING = 1_000
INTERVAL = 0.5
INTERVAL_PER_BOOKING = 0.0005  # keeps the reading of counters to a small part of the controller's time
RETRIES_A_ROUND = 100
WAIT_AFTER_REFUSED_WRITE = 5.0


class Admission(Service):
    def __init__(self, coordinator: "Coordinator") -> None:
        super().__init__(coordinator)
        self.book = Book(coordinator.network, coordinator.store, self._note)
        self.book.away = self._away
        self.watches: dict[Selector, DeliveryWatch] = {}
        self._paths = coordinator.service(PathLayer)
        self._links = coordinator.service(Links)
        self._retry_at: dict[Selector, float] = {}
        self._complained_at = float("-inf")
        self._requests: list[Requested] = []
        self._rebuilt = asyncio.Event()
        self._paths.laid |= {flow: hops for flow in self.book.bookings if (hops := self._hops(flow))}
        self._links.on_change.append(self._links_changed)
        coordinator.on(Requested, self._requested)

    async def configure(self) -> None:
        before = list(self.book.bookings)
        self.book.rebuild(self.coordinator.network)
        self._rebuilt.set()
        self._links_changed()
        await self._follow_all([*before, *self.book.bookings])

    async def sync(self, switch: str) -> None:
        await self.coordinator.part(switch, Requests).ask_again()

    async def run(self) -> None:
        while True:
            interval = min(INTERVAL, self.coordinator.network.qos.idle_timeout / 2)
            await self.coordinator.clock.sleep(max(interval, len(self.book.bookings) * INTERVAL_PER_BOOKING))
            if self.book.bookings:
                await self._watch()
                self._retry()
            switches = self.coordinator.agents
            used = (arc for arc in self.book.ledger.arcs.values() if arc.holders and arc.target in switches)
            await self._links.pace(
                len({frozenset((a.source, a.target)) for a in used if a.source in switches})
            )

    async def in_step(self) -> None:
        """Wait out the part of a reload in which the network is new and the book is not."""
        while self.book.network is not self.coordinator.network:
            self._rebuilt.clear()
            await self._rebuilt.wait()

    async def reserve(self, booking: Booking) -> None:
        """Returns once it is stored and every switch has its path. If it raises, what was there before is."""
        flow = booking.flow
        async with self._paths.lock(flow):
            await self.in_step()
            before = self.book.bookings.get(flow)
            if before and before.origin == "file":
                raise FairlaneError(
                    f"the network file reserves this as {before.name!r}", hint="change it there"
                )
            if self.book.names.get(booking.name, flow) != flow:
                raise FairlaneError(f"another reservation is named {booking.name!r}", hint="release it first")
            if not before and len(self.book.bookings) >= MOST_BOOKINGS:
                raise Declined(f"there are {MOST_BOOKINGS:,} reservations already", hint="release some")
            self.book.admit(booking)
            try:
                await self._lay(flow)
            except FairlaneError as error:
                self.book.remove(flow)
                self._note(f"{booking.name} is rolled back: {error.cause}")
                if before:
                    self.book.admit(before, wait=True)
                    await self._follow(flow)
                raise Declined(f"{booking.name} is declined: {error.cause}", hint=error.hint) from None

    async def release(self, booking: Booking, why: str) -> None:
        """The bandwidth is free only once the first switch has stopped admitting the flow."""
        async with self._paths.lock(booking.flow):
            if self.book.bookings.get(booking.flow) is booking:
                await self._paths.lift(booking.flow)
                try:
                    self.book.remove(booking.flow)
                finally:
                    await self._follow(booking.flow)
                self._note(f"{booking.name} is released: {why}")

    def _requested(self, request: Requested) -> None:
        self._requests.append(request)
        if len(self._requests) == 1 and not self.coordinator.spawn(self._book_together()):
            self._requests.clear()

    async def _book_together(self) -> None:
        """Requests that arrive together share one commit. `_answer` books any that must wait for a lock."""
        await self.in_step()
        requests, self._requests = self._requests, []
        for request in requests:
            self.coordinator.spawn(self._answer(request))
        with self.coordinator.store.transaction():
            for request in requests:
                if not self._paths.lock(request.flow).locked():
                    self._booking_for(request)

    async def _answer(self, request: Requested) -> None:
        flow, admitted = request.flow, False
        try:
            async with self._paths.lock(flow):
                await self.in_step()
                if booking := self._booking_for(request):
                    await self._follow(flow)
                    admitted = bool(booking.route)
        finally:
            release = admitted or self.coordinator.network.qos.declined == "best_effort"
            await self.coordinator.part(request.switch, Requests).answer(flow, request.port, release)

    def _booking_for(self, request: Requested) -> Booking | None:
        """None for a request that is not worth an entry."""
        network, book, flow = self.coordinator.network, self.book, request.flow
        source, target = map(book.directory.owner, flow[:2])
        home = network.topology.attachments.get(source or "")
        demand = next((item for item in network.qos.classes if item.tos == flow.tos), None)
        if not (source and home and (home.switch, home.number) == (request.switch, request.port)):
            why = f"its source does not belong on port {request.port} of {request.switch}"
        elif flow in book.bookings:
            return book.bookings[flow]
        elif target is None or demand is None:
            why = "no host has its destination" if demand else "no class has its ToS"
        elif book.flows_of_host[source] >= network.qos.flows_per_host:
            why = f"{source} has asked for {network.qos.flows_per_host:,} flows already"
        elif len(book.bookings) >= MOST_BOOKINGS - KEPT_FOR_STANDING:
            why = f"there are {len(book.bookings):,} reservations already"
        else:
            name = f"{self._name_of(flow.src, source)}>{self._name_of(flow.dst, target)}/{flow.tos}"
            booking = Booking.of(name, flow, "packet", demand)
            book.admit(booking, wait=True)
            return booking
        if (now := self.coordinator.clock.now()) >= self._complained_at + 1:
            self._complained_at = now
            self._note(f"{flow} is declined: {why}")
        return None

    def _name_of(self, address: int, host: str) -> str:
        is_main = address == address_bits(self.coordinator.network.hosts[host].ip)
        return host if is_main else format_address(address)

    def _hops(self, flow: Selector) -> list[Placed]:
        if (booking := self.book.bookings.get(flow)) is None:
            return []
        if booking.route:
            return self._paths.hops(flow, booking.route, "admit", booking.rate)
        network = self.coordinator.network
        if (home := network.topology.attachments.get(self.book.directory.owner(flow.src) or "")) is None:
            return []
        drop = network.qos.declined == "drop" and not flow.microflow
        return [(home.switch, Hop(flow, home.number, "drop" if drop else "decline"))]

    async def _lay(self, flow: Selector) -> None:
        """The book may change while a path is being laid, so go on until the two agree."""
        await self.in_step()
        while (hops := self._hops(flow)) != self._paths.laid.get(flow, []):
            self.watches.pop(flow, None)
            await self._paths.lay(flow, hops)
            await self.in_step()

    async def _follow(self, flow: Selector) -> None:
        """Like `_lay`, but a reservation whose path cannot be written gives its bandwidth up and waits."""
        while True:
            try:
                return await self._lay(flow)
            except FairlaneError as error:
                booking = self.book.bookings.get(flow)
                if not (booking and booking.route):
                    return None
                self.book.change(booking, error.cause)
                self._retry_at[flow] = self.coordinator.clock.now() + WAIT_AFTER_REFUSED_WRITE

    async def _follow_all(self, flows: Iterable[Selector]) -> None:
        async def follow(flow: Selector) -> None:
            async with self._paths.lock(flow):
                await self._follow(flow)

        await self.in_step()
        behind = [flow for flow in dict.fromkeys(flows) if self._hops(flow) != self._paths.laid.get(flow, [])]
        await asyncio.gather(*map(follow, behind))

    def _links_changed(self) -> None:
        moved = [booking.flow for booking in self.book.set_failing(self._links.failing)]
        self.coordinator.spawn(self._follow_all([*moved, *self.book.bookings]))  # the others' failover ports
        self._retry()

    def _retry(self) -> None:
        """Offer whatever room there is now to those that wait: standing ones first, and each in turn."""
        now = self.coordinator.clock.now()
        waiting = [booking for booking in self.book.bookings.values() if not booking.route]
        self._retry_at = {booking.flow: self._retry_at.get(booking.flow, 0.0) for booking in waiting}
        due = [booking for booking in waiting if self._retry_at[booking.flow] <= now]
        due = sorted(due, key=lambda booking: self._retry_at[booking.flow])[:RETRIES_A_ROUND]
        for booking in sorted(due, key=lambda booking: (not booking.standing, booking.state != "lost")):
            self._retry_at[booking.flow] = now
            self.book.place(booking)
        if due:
            self.coordinator.spawn(self._follow_all([booking.flow for booking in due]))

    async def _watch(self) -> None:
        """Read the counters, to release what is idle and to find paths that deliver nothing."""
        clock, book = self.coordinator.clock, self.book
        paths = {flow: self._paths.laid.get(flow, []) for flow in book.bookings}
        paths = {flow: path for flow, path in paths.items() if not self._paths.lock(flow).locked()}
        # A cancelled command, or a switch that was away, can leave a path unfinished.
        if short := [f for f, path in paths.items() if len(path) < max(1, len(book.bookings[f].route) - 1)]:
            self.coordinator.spawn(self._follow_all(short))
        watches = self.watches = {
            flow: self.watches.get(flow)
            or DeliveryWatch(clock.now(), sum(arc.delay for arc in book.ledger.path_of(flow)))
            for flow in paths
        }
        firsts = await self._paths.traffic(path[0] for path in paths.values() if path)
        moving = []
        for flow, path in paths.items():
            if flow not in watches or (booking := book.bookings.get(flow)) is None:
                continue
            watch = watches[flow]
            if path and path[0] not in firsts:  # its first switch is away, and may well be carrying it
                continue
            if path and watch.read_first(clock.now(), *firsts[path[0]]):
                moving.append(flow)
            elif not booking.standing and clock.now() - watch.active_at >= self._idle_timeout:
                self.coordinator.spawn(self.release(booking, "it is idle"))

        later = await self._paths.traffic(hop for flow in moving for hop in paths[flow][1:])
        for flow in moving:
            if flow in watches and flow in book.bookings and all(hop in later for hop in paths[flow][1:]):
                was_silent = watches[flow].silent_hop
                watches[flow].read_later(clock.now(), [later[hop][0] for hop in paths[flow][1:]])
                if watches[flow].silent_hop != was_silent:
                    self._silence_changed(book.bookings[flow])

    def silence(self, booking: Booking) -> str:
        """Where a reservation's packets vanish, if they do."""
        watch, path = self.watches.get(booking.flow), self.book.ledger.path_of(booking.flow)
        if watch is None or watch.silent_hop is None or watch.silent_hop >= len(path):
            return ""
        arc = path[watch.silent_hop]
        return f"its packets reach {arc.source}, but none takes its route at {arc.target}"

    def _silence_changed(self, booking: Booking) -> None:
        if not (where := self.silence(booking)):
            self._note(f"{booking.name} delivers again")
            return
        self._note(f"{booking.name} is silent: {where}")
        if self.coordinator.network.qos.reroute_silent:
            ledger = self.book.ledger
            arc = ledger.path_of(booking.flow)[self.watches[booking.flow].silent_hop or 0]
            # The fault is in the link or in the switch after it. Avoid both if a path allows that.
            if self.book.place(booking, ledger.leaving[arc.target]) or self.book.place(booking, [arc]):
                self.coordinator.spawn(self._follow_all([booking.flow]))

    @property
    def _idle_timeout(self) -> float:
        return self.coordinator.network.qos.idle_timeout

    def _away(self) -> list[str]:
        return [name for name in self.coordinator.trouble if name not in self.coordinator.joined]

    def _note(self, text: str) -> None:
        self.coordinator.note("reservation", text)
