"""The Mininet side of a lab: a shell for each node, in a namespace of its own for each host."""

import resource
import subprocess
from typing import Any

from mininet.link import Link
from mininet.net import Mininet
from mininet.node import Node

from fairlane.model.network import Network
from fairlane_lab.live.cabling import cables
from fairlane_lab.live.processes import marked_environment
from fairlane_lab.live.record import NODE_ROLE


class _Node(Node):  # type: ignore[misc]
    def _popen(self, command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
        options.setdefault("env", marked_environment(self.params["lab_id"], NODE_ROLE))
        return subprocess.Popen(command, **options)


class _Cable(Link):  # type: ignore[misc]
    """Tells Mininet of a link that `cabling` makes: all in one batch, and some through the delay line."""

    @classmethod
    def makeIntfPair(cls, *_: object, **__: object) -> None:
        pass


def new_mininet() -> Mininet:
    # This skips Mininet's own start-up, which rewrites a dozen of the machine's sysctls for good.
    Mininet.inited = True
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 2**20), most_files))
    return Mininet(controller=None, build=False)


def add_nodes(mininet: Mininet, network: Network, lab_id: int) -> dict[str, int]:
    """Returns the pid of each node's shell. Switches stay in the calling thread's namespace."""
    for name in network.hosts:
        mininet.addHost(name, cls=_Node, lab_id=lab_id)
    for name in network.topology.switches:
        mininet.addSwitch(name, cls=_Node, lab_id=lab_id)
    for cable in cables(network.topology):
        near, far = cable.ends
        names = {"intfName1": near.interface, "intfName2": far.interface}
        link = mininet.addLink(near.node, far.node, near.port, far.port, cls=_Cable, up=None, **names)
        if cable.to_host:
            host = network.hosts[far.node]
            link.intf2.ip, link.intf2.mac = str(host.ip), host.mac_address
    mininet.built = True
    return {name: node.pid for name, node in mininet.items()}


def release_nodes(mininet: Mininet) -> None:
    for node in mininet.values():
        node.terminate()
