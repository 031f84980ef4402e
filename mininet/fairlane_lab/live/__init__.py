"""Real networks: Mininet hosts, switch processes, HTB and the controller. All of it needs root.

    with start_lab(network, switch="embedded") as lab:
        result = lab.run_traffic(network.traffic, seconds=5)
        lab.set_link("s1", "s2", up=False)
        lab.restart("controller")
        lab.call("shares")
        lab.run("alice", ["ping", "-c1", "10.0.0.9"]).stdout

By default a lab has a network namespace and a run directory of its own, so several can run side by side.
"""

from fairlane_lab.live.lab import Lab
from fairlane_lab.live.startup import start_lab
from fairlane_lab.live.switches import SwitchKind, available_switches

__all__ = ["Lab", "SwitchKind", "available_switches", "start_lab"]
