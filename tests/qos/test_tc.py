"""`fairlane tc`, and on real interfaces the classes that it makes."""

import re
import socket
import subprocess

import pytest
from typer.testing import CliRunner

from fairlane.agent.wire import QOS_MAC
from fairlane.cli import build_app
from fairlane.pipeline import shipped
from fairlane_lab.live.namespaces import new_namespace, run_batch

NET = str(shipped("examples") / "reservations.yaml")


def tc(*arguments):
    return CliRunner().invoke(build_app(), ["tc", NET, *arguments])


def shown(what, interface):
    return subprocess.run(["tc", "-s", what, "show", "dev", interface], capture_output=True, text=True).stdout


def test_each_rated_port_gets_70_and_30_percent():
    found = re.findall(
        r"dev (\S+) parent 1:1 .* rate (\d+)bit .* ceil 20000000bit", tc("s1", "-i", "2@up").output
    )
    assert found == [("s1-eth1", "14000000"), ("s1-eth1", "6000000"), ("up", "14000000"), ("up", "6000000")]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["s9"], "no switch named"),
        (["s1", "-i", "99@eth0"], "does not name a port"),
        (["s1", "-i", "1@a;b"], "not an interface name"),
        (["s1", "-i", "1@s1-eth2"], "two ports"),
    ],
)
def test_bad_arguments_print_no_command(arguments, cause):
    result = tc(*arguments)
    assert cause in str(result.exception) and not result.output


@pytest.mark.live
def test_applied_classes_sort_frames_by_source_address():
    with new_namespace():
        run_batch(
            "ip", ["link add name s1-eth1 type veth peer name far", "link set far up", "link set s1-eth1 up"]
        )
        assert "s1-eth2" in str(tc("s1", "--apply").exception)
        assert "htb" not in shown("qdisc", "s1-eth1"), "nothing is half applied"
        assert tc("s1", "-i", "2@far", "--apply").exit_code == 0
        assert "--replace" in str(tc("s1", "-i", "2@far", "--apply").exception)
        assert tc("s1", "-i", "2@far", "--apply", "--replace").exit_code == 0
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as port:
            port.bind(("s1-eth1", 0))
            for rest in (b"\x08\0", b"\x81\0\0\5\x08\0", b"\x88\xb6"):
                port.send(b"\2" * 6 + QOS_MAC + rest + bytes(60))
                port.send(QOS_MAC + b"\2" * 6 + rest + bytes(60))
        assert re.search(r"htb 1:10 .*\n Sent \d+ bytes (\d+) pkt", shown("class", "s1-eth1"))[1] == "3"
