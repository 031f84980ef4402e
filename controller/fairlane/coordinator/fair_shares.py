"""Commands about flows and their shares. The sharing itself is each agent's own work."""

from fairlane.agent.flows import FlowInfo, Flows
from fairlane.agent.shares import ShareInfo, Shares
from fairlane.coordinator.service import Service
from fairlane.coordinator.status import Limit
from fairlane.rpc import command


class FairShares(Service):
    @command
    async def flows(self, switch: str | None = None, limit: Limit = 50, pull: bool = False) -> list[FlowInfo]:
        """List the fastest flows, as last reported. With pull, read their counts from the switches now.

        Example: flows s1 limit=10 pull=true
        """
        found = await self.coordinator.each(Flows, lambda part: part.largest(limit, pull), switch)
        flows = [flow for flows in found.values() for flow in flows]
        return sorted(flows, key=lambda flow: (-flow.rate, -flow.bytes))[:limit]

    @command
    async def shares(self, switch: str | None = None) -> list[ShareInfo]:
        """List what each subscriber offers, is allowed and gets, on each port with a rate.

        Example: shares s1
        """
        found = await self.coordinator.each(Shares, lambda part: part.shares(), switch)
        return [share for shares in found.values() for share in shares]
