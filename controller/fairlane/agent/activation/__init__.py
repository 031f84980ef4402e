"""Inactive flows on one switch: their slots, their conditions, and what the data plane has seen of them."""

from fairlane.agent.activation.flow import TOKEN_PREFIX, ArmedFlow, Arming, Progress
from fairlane.agent.activation.part import Activations

__all__ = ["TOKEN_PREFIX", "Activations", "ArmedFlow", "Arming", "Progress"]
