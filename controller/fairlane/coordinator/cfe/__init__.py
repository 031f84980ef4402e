"""Combined forwarding elements: the flows that users declare, and where each flow's rule goes."""

from fairlane.coordinator.cfe.declarations import Declarations
from fairlane.coordinator.cfe.elements import Elements

__all__ = ["Declarations", "Elements"]
