"""The real pipeline and the real controller on a virtual clock. No root is needed, and a seed fixes the run.

with Simulation(Path("examples/minimal.yaml")) as sim:
    result = sim.run_traffic([Traffic(src="alice", dst="server", rate=20e6)], seconds=5)
    print(result.delivered(start=1), sim.call("shares"))
"""

from fairlane_lab.simulation.simulation import Simulation
from fairlane_lab.simulation.switch import CLOCK_WRAP
from fairlane_lab.simulation.wires import HOP_SECONDS, Frame, Wire

__all__ = ["CLOCK_WRAP", "HOP_SECONDS", "Frame", "Simulation", "Wire"]
