"""The `qos` section: bandwidth that can be reserved from end to end."""

from typing import Annotated

from pydantic import Field

from fairlane.model.base import Section
from fairlane.model.match import Tos
from fairlane.model.units import Fraction, Rate


class QosClass(Section):
    tos: Tos
    rate: Annotated[Rate, Field(gt=0)]


class Qos(Section):
    reservable: Fraction = 0.7
    """The part of each link that reservations may take."""
    classes: tuple[QosClass, ...] = ()
