"""Every example network runs on the real pipeline and controller."""

from pathlib import Path

import pytest

from fairlane_lab.demo import demo_traffic
from fairlane_lab.simulation import Simulation

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.name)
def test_its_traffic_arrives_and_its_switches_hold_the_intent(path):
    with Simulation(path) as sim:
        at_once = [each for each in demo_traffic(sim.network) if not each.start]
        assert sim.run_traffic(at_once, 0.3).received_packets > 0
        assert sim.call("audit") == []


def test_all_capabilities_work_together():
    with Simulation(EXAMPLES / "everything.yaml") as sim:
        sim.start_traffic(sim.network.traffic, 12)
        sim.wait_for(lambda: any(each["moves"] for each in sim.call("elephants")), timeout=11, step=0.5)
        assert [each["state"] for each in sim.call("reservations")] == ["active"]
        assert [each["met"] for each in sim.call("declared_flows")] == [True]
        assert sim.call("cache", switch="edge")[0]["revivals"] > 0
        assert [each["installed"] for each in sim.call("spread_rules")] == [4]
        sensor = {"src": "alice", "dst": "archive", "protocol": "udp"}
        assert sim.call("explain", **sensor)["arrives"]
        sim.call("activate", name="lockdown")
        assert sim.call("explain", **sensor)["drops"] == ["south: rule lockdown drops it"]
