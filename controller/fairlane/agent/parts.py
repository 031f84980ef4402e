"""The parts of every agent, in the order in which they are made and configured."""

from fairlane.agent.activation import Activations
from fairlane.agent.channels import Channels
from fairlane.agent.elephants import ElephantWatch
from fairlane.agent.flows import Flows
from fairlane.agent.housekeeping import Housekeeping
from fairlane.agent.packet_features import PacketFeatures
from fairlane.agent.part import Part
from fairlane.agent.paths import Paths
from fairlane.agent.peers.delegation import Delegator
from fairlane.agent.peers.hosting import Hosting
from fairlane.agent.peers.neighbours import Neighbours
from fairlane.agent.peers.spreading import Spreader
from fairlane.agent.ports import Ports
from fairlane.agent.probes import Probes
from fairlane.agent.requests import Requests
from fairlane.agent.routes import Routes
from fairlane.agent.rule_cache import Cache
from fairlane.agent.rules import Rules
from fairlane.agent.shares import Shares
from fairlane.agent.tracing import Tracing

PARTS: tuple[type[Part], ...] = (
    Housekeeping,
    Ports,
    Routes,
    PacketFeatures,
    Rules,
    Activations,
    Probes,
    Paths,
    Requests,
    Flows,
    Channels,
    ElephantWatch,
    Shares,
    Cache,
    Neighbours,
    Spreader,
    Hosting,
    Delegator,
    Tracing,
)
