"""Placement for a whole network of CFEs, as the coordinator needs it.

Beyond `placement`, a flow may cross several elements, slow flows reach their channels by hash bucket
and so not evenly, and there is a placement in force that should change little.
"""

from fairlane.algorithms.cfe_plan.assessment import FAST, Assessment, Demand, Layout, Site
from fairlane.algorithms.cfe_plan.planner import plan

__all__ = ["FAST", "Assessment", "Demand", "Layout", "Site", "plan"]
