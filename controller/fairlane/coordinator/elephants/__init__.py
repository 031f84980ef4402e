"""Large flows (OpenQFlow, section 2.2.1): `service` follows and reclassifies them, `scheduler` moves them."""

from fairlane.coordinator.elephants.service import Elephants

__all__ = ["Elephants"]
