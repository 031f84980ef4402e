"""Finds the rate scale at which this machine's switch can carry some traffic.

BMv2's speed differs more than tenfold between builds, so it is measured rather than assumed.
"""

import functools
from collections.abc import Sequence

from fairlane.model.network import Network
from fairlane.model.traffic import Traffic
from fairlane_lab.live.startup import start_lab
from fairlane_lab.scaling import fitting_scale, packet_load

_EMBEDDED_PACKET_RATE = 100_000
_HEADROOM = 0.6  # the controller and the traffic need cores too
_FLOOD = Traffic(src="a", dst="b", rate=30_000 * 8 * 100, frame_size=100)


@functools.cache
def packet_rate(switch: str) -> float:
    """The packets a second that a lab may count on, summed over its switches."""
    if switch != "bmv2":
        return _EMBEDDED_PACKET_RATE
    network = Network.model_validate(
        {
            "hosts": {"a": {"ip": "10.0.0.1"}, "b": {"ip": "10.0.0.2"}},
            "switches": ["s1"],
            "links": [{"ends": ["a", "s1"]}, {"ends": ["s1", "b"], "rate": 1e9}],
        }
    )
    with start_lab(network, switch) as lab:
        run = lab.start_traffic([_FLOOD], 1)
        lab.sleep(1)
        lab.kill("s1")  # a slow switch would take long to work off the flood
        return _HEADROOM * max(1.0, run.result().delivered(0.2) / 8 / _FLOOD.frame_size)


def scale_for(switch: str, network: Network, traffic: Sequence[Traffic]) -> float:
    return fitting_scale(packet_load(network, traffic), packet_rate(switch)) if traffic else 1.0
