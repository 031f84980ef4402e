"""The coordinator's hold on an agent as a whole."""

from fairlane.agent.flows import Flows
from fairlane.agent.part import Part
from fairlane.agent.wire import Drop
from fairlane.model.network import Network
from fairlane.rpc import Message


class AgentStatistics(Message):
    pipeline_loads: int = 0
    """Since the agent started, like the next two."""
    updates_written: int = 0
    packet_ins: int = 0


class DropCount(Message):
    switch: str
    cause: str
    packets: int


class SentBytes(Message):
    time: float
    """On the agent's clock."""
    total: dict[int, int]
    """By port."""
    qos: dict[int, int]
    incoming: dict[int, float]
    """Bit/s. No counter sees arrivals, so this sums the flows that have been reported."""


class Housekeeping(Part):
    async def reconfigure(self, network: Network) -> None:
        await self.agent.reconfigure(network)

    async def sweep(self) -> None:
        """The coordinator has sent all its intent, so whatever else the switch holds can go."""
        self.agent.is_synced = True
        for part in self.agent.parts.values():
            await part.synced()
        await self.agent.tables.sweep()

    async def audit(self) -> list[str]:
        return await self.agent.tables.audit()

    async def statistics(self) -> AgentStatistics:
        return AgentStatistics(
            pipeline_loads=self.agent.pipeline_loads,
            updates_written=self.agent.tables.updates_written,
            packet_ins=self.agent.packet_ins,
        )

    async def drops(self) -> list[DropCount]:
        counts = (await self.agent.read_counters(drops=list(Drop)))["drops"]
        return [
            DropCount(switch=self.agent.name, cause=cause.name.lower(), packets=count.packets)
            for cause, count in zip(Drop, counts, strict=True)
            if count.packets
        ]

    async def sent(self) -> SentBytes:
        ports = list(self.agent.device.ports)
        cells = [2 * port + is_qos for port in ports for is_qos in (0, 1)]
        counts = [
            count.bytes for count in (await self.agent.read_counters(port_traffic=cells))["port_traffic"]
        ]
        flows, incoming = self.agent.part(Flows), dict.fromkeys(ports, 0.0)
        for flow in flows.by_slot.values():
            if not flow.key.context and flow.key.in_port in incoming:
                incoming[flow.key.in_port] += flows.rate_of(flow)
        return SentBytes(
            incoming=incoming,
            time=self.agent.clock.now(),
            total={port: counts[2 * index] + counts[2 * index + 1] for index, port in enumerate(ports)},
            qos=dict(zip(ports, counts[1::2], strict=True)),
        )
