"""The base of the coordinator's services: one class for each capability."""

from typing import TYPE_CHECKING

from fairlane.model.flows import FlowKey
from fairlane.model.network import Network

if TYPE_CHECKING:
    from fairlane.coordinator.coordinator import Coordinator


class Service:
    """Its constructor loads what it stored. Its methods marked `@command` make up the API."""

    def __init__(self, coordinator: "Coordinator") -> None:
        self.coordinator = coordinator

    def check(self, network: Network) -> None:
        """Raise a FairlaneError if a reload to `network` must be refused. Nothing has changed yet."""

    async def configure(self) -> None:
        """`coordinator.network` has been reloaded, and the agents have it."""

    async def sync(self, switch: str) -> None:
        """Give an agent that has just joined all of this service's intent for it."""

    async def run(self) -> None:
        """Work for as long as the coordinator runs."""

    async def remarks(self, flow: FlowKey, switches: list[str]) -> list[str]:
        """What `explain` should add about a flow that crosses these switches."""
        return []
