"""OpenQFlow's example: once a flow has sent 1 MB, limit it if it is file sharing, or protect it if a call.

Start `fairlane-lab run examples/elephants.yaml`, and run this beside it. Ctrl-C ends it.
"""

from contextlib import suppress

import fairlane

network = fairlane.connect()


def classify(flow):
    mean_frame = flow.bytes / flow.packets
    if 6881 <= flow.dst_port <= 6889:
        network.limit_elephant(flow.name, "1Mbit")
        print(f"{flow.name} from {flow.src} is file sharing: limited to 1Mbit")
    elif flow.protocol == "udp" and mean_frame < 300:
        path = network.guarantee_elephant(flow.name, 1.25 * flow.rate).path
        print(f"{flow.name} from {flow.src} sounds like a call: guaranteed on {path}")


with suppress(KeyboardInterrupt):
    network.on_elephant(classify)
