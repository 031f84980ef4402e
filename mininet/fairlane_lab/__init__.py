"""The lab: Mininet networks, traffic, simulation and experiments."""
