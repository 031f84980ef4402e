"""The coordinator's services, in the order in which they are made, configured and synced."""

from fairlane.coordinator.cfe import Declarations, Elements
from fairlane.coordinator.delegations import Delegations
from fairlane.coordinator.elephants import Elephants
from fairlane.coordinator.explaining import Explaining
from fairlane.coordinator.fair_shares import FairShares
from fairlane.coordinator.header_book import HeaderBook
from fairlane.coordinator.inactive_flows import InactiveFlows
from fairlane.coordinator.links import Links
from fairlane.coordinator.path_layer import PathLayer
from fairlane.coordinator.port_loads import PortLoads
from fairlane.coordinator.reservations import Admission, Reservations
from fairlane.coordinator.routing import Routing
from fairlane.coordinator.rule_book import RuleBook
from fairlane.coordinator.rule_caches import RuleCaches
from fairlane.coordinator.service import Service
from fairlane.coordinator.spreading import SpreadRules
from fairlane.coordinator.status import Status
from fairlane.coordinator.subscribers import Subscribers

SERVICES: tuple[type[Service], ...] = (
    Status,
    Subscribers,
    HeaderBook,
    InactiveFlows,  # before the rules, which need their slots
    SpreadRules,  # before RuleBook, whose sync installs the rules of both at once
    RuleBook,  # before Routing, so that a new switch forwards nothing that a rule forbids
    Routing,
    Links,
    PathLayer,
    Admission,
    Reservations,
    Elephants,
    Elements,
    Declarations,
    FairShares,
    PortLoads,
    Explaining,
    RuleCaches,
    Delegations,
)
