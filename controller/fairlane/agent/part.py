"""The base of an agent's parts: one class for each capability."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fairlane.agent.agent import Agent


class Part:
    """Its other public async methods are for the coordinator, which may call them from another process.

    So their arguments and results must be typed and fit into JSON.
    """

    def __init__(self, agent: "Agent") -> None:
        self.agent = agent

    async def configure(self) -> None:
        """Declare what follows from `agent.network`: before the first connection, and on each reload."""

    async def connected(self, warm: bool) -> None:
        """The switch has been read back. Unless `warm`, its counters and flow state are new."""

    async def synced(self) -> None:
        """The coordinator has sent all its intent. What no layer claims now is removed next."""

    async def run(self) -> None:
        """Work for as long as the switch stays connected."""
