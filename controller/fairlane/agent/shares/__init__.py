"""Two-tier fair shares on each egress port: measure, divide, and set the policers."""

from fairlane.agent.shares.part import ShareInfo, Shares

__all__ = ["ShareInfo", "Shares"]
