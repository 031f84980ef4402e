"""The Linux HTB set-up of one rated port: a QoS class and a best-effort class that borrow from each other.

Use:

    for arguments in htb_commands("s1-eth2", rate=200e6, reservable=0.7):
        subprocess.run(["tc", *arguments], check=True)
"""

import re
from typing import NamedTuple

from fairlane.agent.wire import QOS_MAC
from fairlane.model.errors import FairlaneError

QOS_CLASS = "1:10"
BEST_EFFORT_CLASS = "1:20"

DEFAULT_SOCKET_BUFFER = 212_992  # Linux's net.core.wmem_default, which BMv2 does not raise
_BUFFER_PER_FRAME = 2_304  # what the kernel charges a socket for one full-size frame
_LARGEST_FRAME = 1_618
_LEAST_RATE = 8_000  # HTB refuses a class without a rate
_BURST_SECONDS = 0.005
_INTERFACE = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.@-]{0,14}")

# The pipeline marks the QoS class by source address.
# u32 counts back from the network header. Newer kernels put that after a VLAN tag, and older ones at it.
# The second filter ends the search on older ones, where the third would read addresses that a host chose.
_FILTERS = (
    f"protocol all prio 1 u32 match ether src {QOS_MAC.hex(':')} flowid {QOS_CLASS}",
    f"protocol 802.1Q prio 2 u32 match u16 0x8100 0xffff at -2 flowid {BEST_EFFORT_CLASS}",
    f"protocol 802.1Q prio 3 u32 match u32 0x{QOS_MAC[:4].hex()} 0xffffffff at -12"
    f" match u16 0x{QOS_MAC[4:].hex()} 0xffff at -8 flowid {QOS_CLASS}",
)


class HtbClass(NamedTuple):
    """Rates in bit/s, and bursts in bytes."""

    rate: float
    burst: int
    ceiling: float
    ceiling_burst: int


def htb_classes(rate: float, reservable: float, burst: float) -> tuple[HtbClass, HtbClass, HtbClass]:
    """The QoS class, the best-effort class and their parent, which the simulator models too."""

    def terms(assured: float, burst_seconds: float) -> HtbClass:
        assured = max(assured, _LEAST_RATE)
        return HtbClass(assured, _burst(assured, burst_seconds), rate, _burst(rate, burst_seconds))

    return (
        terms(rate * reservable, burst),
        terms(rate * (1 - reservable), _BURST_SECONDS),
        terms(rate, _BURST_SECONDS),
    )


def htb_commands(
    interface: str,
    rate: float,
    reservable: float,
    *,
    burst: float = 0.25,
    socket_buffer: int = DEFAULT_SOCKET_BUFFER,
) -> list[list[str]]:
    """Return the arguments of each `tc` call, in order, for an interface with no root qdisc of its own.

    `rate` is in bit/s, and `reservable` is the QoS class's fraction of it. With `burst` (seconds) equal
    to the policers', all the reserved flows can burst together and none is queued. `socket_buffer` is the
    size of the switch's send buffer for this port.
    """
    if not _INTERFACE.fullmatch(interface):
        raise FairlaneError(f"{interface!r} is not an interface name")
    if not _LEAST_RATE <= rate < float("inf"):
        raise FairlaneError(f"{interface}: HTB needs a rate of at least 8 kbit/s, not {rate:g} bit/s")
    if not 0 <= reservable <= 1:
        raise FairlaneError(f"{interface}: the reservable fraction is {reservable:g}, outside 0 to 1")

    def htb_class(parent: str, name: str, terms: HtbClass, priority: int) -> str:
        return (
            f"class add dev {interface} parent {parent} classid {name} htb"
            f" rate {terms.rate:.0f}bit burst {terms.burst}"
            f" ceil {terms.ceiling:.0f}bit cburst {terms.ceiling_burst}"
            f" prio {priority} quantum {_LARGEST_FRAME}"
        )

    qos, best_effort, root = htb_classes(rate, reservable, burst)
    limit = queue_limit(rate, socket_buffer)
    commands = [
        f"qdisc add dev {interface} root handle 1: htb default 20",
        htb_class("1:", "1:1", root, 0),
        htb_class("1:1", QOS_CLASS, qos, 0),
        htb_class("1:1", BEST_EFFORT_CLASS, best_effort, 1),
        f"qdisc add dev {interface} parent {QOS_CLASS} handle 10: pfifo limit {limit}",
        f"qdisc add dev {interface} parent {BEST_EFFORT_CLASS} handle 20: pfifo limit {limit}",
        *(f"filter add dev {interface} parent 1: {rule}" for rule in _FILTERS),
    ]
    return [command.split() for command in commands]


def queue_limit(rate: float, socket_buffer: int = DEFAULT_SOCKET_BUFFER) -> int:
    """The frames that each class may queue: 20 ms of the link, if the switch's socket has room for that.

    Queued frames count against the sender's socket. Were best effort to fill it, the switch would block,
    and reserved frames would wait behind the flood.
    """
    room = int(socket_buffer / _BUFFER_PER_FRAME * 0.45)
    wanted = max(40, round(rate * 0.02 / 8 / _LARGEST_FRAME))
    return max(1, min(room, wanted))


def _burst(rate: float, seconds: float) -> int:
    return max(2 * _LARGEST_FRAME, round(rate * seconds / 8))
