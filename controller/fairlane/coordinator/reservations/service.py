"""The commands for reservations."""

import math
from itertools import islice
from typing import Literal

from fairlane.agent.paths import Selector
from fairlane.coordinator.reservations.admission import Admission
from fairlane.coordinator.reservations.book import Booking, Origin, describe
from fairlane.coordinator.service import Service
from fairlane.coordinator.status import Limit
from fairlane.model.addresses import format_address
from fairlane.model.base import Fault, Label, suggest
from fairlane.model.errors import FairlaneError
from fairlane.model.flows import FlowKey
from fairlane.model.match import Tos
from fairlane.model.qos import Reservation, ReservedRate, Routing
from fairlane.model.units import Duration, Rate, format_rate
from fairlane.rpc import Message, command


class ReservationInfo(Message):
    name: str
    src: str
    dst: str
    tos: int
    rate: Rate
    offered: Rate
    origin: Origin
    state: Literal["active", "silent", "declined", "lost"]
    """`silent`: it is installed, but delivers nothing. `lost`: it had a path, and waits for another."""
    path: str
    """Its switches, joined by dashes."""
    delay: Duration
    reason: str


class ResidualInfo(Message):
    src: str
    dst: str
    reservable: Rate
    reserved: Rate
    residual: Rate
    reservations: int


class Reservations(Service):
    @property
    def _admission(self) -> Admission:
        return self.coordinator.service(Admission)

    @command
    async def reserve(
        self,
        src: str,
        dst: str,
        rate: ReservedRate,
        tos: Tos = 0,
        name: Label | None = None,
        routing: Routing | None = None,
        max_delay: Duration | None = None,
    ) -> ReservationInfo:
        """Guarantee a rate from one host or address to another, or change that guarantee.

        Example: reserve alice server 4Mbit tos=128 name=video
        """
        wish = Reservation(
            src=src, dst=dst, rate=rate, tos=tos, name=name, routing=routing, max_delay=max_delay
        )
        try:
            source, target, name = self._admission.book.directory.resolve(wish)
        except Fault as fault:
            raise FairlaneError(fault.cause, hint=fault.hint) from None
        booking = Booking.of(name, Selector(source, target, tos), "run time", wish)
        await self._admission.reserve(booking)
        return self.info(booking)

    @command
    async def release(self, name: str) -> None:
        """End a reservation. One that a packet asked for comes back with the next packet.

        Example: release video
        """
        book = self._admission.book
        booking: Booking | None
        if name in book.names:
            booking = book.bookings[book.names[name]]
        elif not (booking := next((b for b in book.bookings.values() if b.name == name), None)):
            names = (other.name for other in islice(book.bookings.values(), 1000))
            raise FairlaneError(f"there is no reservation named {name!r}", hint=suggest(name, names))
        if booking.origin == "file":
            raise FairlaneError(f"{name!r} is in the network file", hint="remove it there, then reload")
        await self._admission.release(booking, "by command")

    @command
    async def reservations(self, limit: Limit = 1000) -> list[ReservationInfo]:
        """List the reservations with their paths, and those that were declined with the reason.

        Example: reservations
        """
        return [self.info(booking) for booking in islice(self._admission.book.bookings.values(), limit)]

    @command
    async def residual(self) -> list[ResidualInfo]:
        """Show what can still be reserved on each link that has a rate, in each direction.

        Example: residual
        """
        return [
            ResidualInfo(
                src=arc.source,
                dst=arc.target,
                reservable=arc.reservable,
                reserved=arc.reservable - arc.residual,
                residual=arc.residual,
                reservations=len(arc.holders),
            )
            for _, arc in sorted(self._admission.book.ledger.arcs.items())
            if arc.reservable < math.inf
        ]

    async def remarks(self, flow: FlowKey, switches: list[str]) -> list[str]:
        bookings = self._admission.book.bookings
        booking = bookings.get(Selector(flow.src, flow.dst, flow.tos)) or bookings.get(
            Selector.of_microflow(flow)
        )
        if booking is None:
            return []
        info = self.info(booking)
        reason = f": {info.reason}" if info.reason else ""
        return [f"its reservation {info.name} of {format_rate(info.rate)} is {info.state}{reason}"]

    def info(self, booking: Booking) -> ReservationInfo:
        admission, flow = self._admission, booking.flow
        watch, silence = admission.watches.get(flow), admission.silence(booking)
        return ReservationInfo(
            name=booking.name,
            src=format_address(flow.src),
            dst=format_address(flow.dst),
            tos=flow.tos,
            rate=booking.rate,
            offered=watch.rate if watch else 0.0,
            origin=booking.origin,
            state="silent" if silence else booking.state,
            path=describe(booking.route),
            delay=sum(arc.delay for arc in admission.book.ledger.path_of(flow)),
            reason=silence or booking.reason,
        )
