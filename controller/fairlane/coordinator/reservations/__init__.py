"""End-to-end bandwidth reservations: `book` decides, `admission` tells the switches, `service` is the API."""

from fairlane.coordinator.reservations.admission import Admission
from fairlane.coordinator.reservations.service import Reservations

__all__ = ["Admission", "Reservations"]
