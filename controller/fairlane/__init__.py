"""Fairlane's controller: per-flow QoS for P4 networks."""
