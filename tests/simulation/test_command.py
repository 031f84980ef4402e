import json
import os
import subprocess
import sys
from ipaddress import ip_address

import dpkt
import pytest
from typer.testing import CliRunner

from fairlane.model.loader import load_network
from fairlane.pipeline import shipped
from fairlane_lab.cli import app
from fairlane_lab.simulation import Simulation, replay

MINIMAL = shipped("examples") / "minimal.yaml"


def simulate(*arguments):
    return CliRunner().invoke(app, ["simulate", *map(str, arguments)])


def frame(src, dst, size=1000):
    packet = dpkt.ip.IP(src=ip_address(src).packed, dst=ip_address(dst).packed, p=17, data=bytes(size - 34))
    return bytes(12) + b"\x08\x00" + bytes(packet)


def capture(path, timed_frames):
    with path.open("wb") as file:
        dpkt.pcapng.Writer(file).writepkts(sorted(timed_frames))
    return path


def test_separate_processes_print_the_same_json():
    def output(hash_seed):
        command = ["simulate", str(shipped("examples") / "simulation.yaml"), "--seconds", "3", "--json"]
        return subprocess.Popen(
            [sys.executable, "-c", "from fairlane_lab.cli import main; main()", *command],
            env=os.environ | {"PYTHONHASHSEED": hash_seed},
            stdout=subprocess.PIPE,
        )

    first, second = (process.communicate()[0] for process in [output("1"), output("2")])
    assert first == second
    assert [row["name"] for row in json.loads(first)["subscribers"]] == ["office", "home", "scanner"]


def test_a_file_without_traffic_gets_some():
    output = simulate(MINIMAL, "--seconds", "500ms").output
    assert "made up" in output and "alice" in output and "Jain's index" in output


@pytest.mark.parametrize(("seconds", "cause"), [("0", "more than 0"), ("soon", "--seconds"), ("1e9", "")])
def test_bad_lengths_are_refused(seconds, cause):
    error = simulate(MINIMAL, "--seconds", seconds).exception
    assert type(error).__name__ == "FairlaneError" and cause in str(error)


def test_a_captures_own_addresses_share_the_link(tmp_path):
    frames = [(n / 2000, frame("192.0.2.1", "10.0.0.9")) for n in range(8000)]  # 16 Mbit/s
    frames += [(n / 250, frame("192.0.2.2", "10.0.0.9")) for n in range(1000)]  # 2 Mbit/s
    frames += [
        (1, bytes(60)),
        (1, frame("192.0.2.1", "224.0.0.1")),
        (1, frame("192.0.2.1", "10.0.0.9", 9000)),
    ]
    report = json.loads(
        simulate(MINIMAL, "--pcap", capture(tmp_path / "two.pcapng", frames), "--json").output
    )
    heavy, light = report["sources"]
    assert (heavy["address"], heavy["host"], heavy["sent_packets"]) == ("192.0.2.1", "alice", 8000)
    assert heavy["received_packets"] == pytest.approx(4 * 7.9 * 125, rel=0.05)
    assert light["received_packets"] >= 960  # all but a few while the shares settle
    assert report["skipped"] == {"not IP": 1, "not unicast": 1, "longer than 1522 bytes": 1}


def test_too_many_addresses_are_routed_by_prefix(tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "MOST_PREFIXES", 10)
    frames = [(n / 1000, frame(f"192.0.2.{n}", f"198.51.100.{n}", 100)) for n in range(1, 100)]
    played = replay.Replay(capture(tmp_path / "many.pcapng", frames), load_network(MINIMAL))
    prefixes = [str(prefix) for host in played.network.hosts.values() for prefix in host.prefixes]
    assert prefixes == ["192.0.2.0/24", "198.51.100.0/24"]
    with Simulation(played.network) as simulation:
        assert [source.received_packets for source in played.play(simulation).sources] == [1] * 99


def test_a_capture_with_nothing_to_send_is_refused(tmp_path):
    result = simulate(MINIMAL, "--pcap", capture(tmp_path / "arp.pcapng", [(0, bytes(60))]))
    assert "arp.pcapng: the capture holds no unicast IP packet" in str(result.exception)
