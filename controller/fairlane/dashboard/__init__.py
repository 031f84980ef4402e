"""The live view: one read-only page on loopback, with Prometheus metrics beside it."""

from fairlane.dashboard.server import serve_dashboard

__all__ = ["serve_dashboard"]
