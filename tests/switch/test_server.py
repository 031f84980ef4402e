"""P4Runtime over gRPC."""

import contextlib
import socket
import subprocess

import pytest
from grpc import StatusCode
from switch.features import CONFIG, Op, Switch, answer, command, id_of
from switch.serving import COMMAND, serving

from fairlane_switch.cli import main
from fairlane_switch.errors import RpcError
from fairlane_switch.p4runtime.client import Client
from fairlane_switch.p4runtime.names import commit
from fairlane_switch.protos import p4r


@pytest.fixture(scope="module")
def address():
    # The options are those that the P4 tutorials pass.
    with serving("--no-p4", "--nanolog", "ipc:///nowhere", "--thrift-port", 9090) as address:
        yield address


@pytest.fixture
def connect(address):
    with contextlib.ExitStack() as stack:
        yield lambda device_id=1: stack.enter_context(contextlib.closing(Client(address, device_id)))


ELECTION_IDS = iter(range(100, 10**6, 100))


@pytest.fixture
def primary(connect):
    client = connect()
    client.election = next(ELECTION_IDS)
    assert client.lead(client.election)
    client.set_pipeline(commit(CONFIG))
    return client


@contextlib.contextmanager
def failing(code):
    with pytest.raises(RpcError) as caught:
        yield
    assert caught.value.code == code


def test_the_highest_election_id_leads_until_it_leaves(primary, connect):
    backup, entry = connect(), answer("exact_table", {"a": 1}, 1)
    assert not backup.lead(primary.election - 1)
    with failing(StatusCode.PERMISSION_DENIED):
        backup.write(p4r.WriteRequest())
    with failing(StatusCode.INVALID_ARGUMENT):
        connect().lead(primary.election)
    with failing(StatusCode.NOT_FOUND):
        connect(device_id=2).lead(1)
    primary.close()
    news = backup.messages.get(timeout=30).arbitration
    assert (news.status.code, news.election_id.low) == (0, primary.election - 1)
    assert Switch(backup, None).codes(entry, entry) == [0, StatusCode.ALREADY_EXISTS.value[0]]


def test_a_long_read_comes_whole(primary):
    entries = [
        answer(table, {"a": a}, a, ranked)
        for table, ranked in (("prefix_table", 0), ("ternary_table", 1))
        for a in range(2500)
    ]
    Switch(primary, None).write(*entries)
    assert len(Switch(primary, None).read(table_entry={})) == 5000 + 2  # and the two constant entries


def test_the_stream_carries_packets_digests_timeouts_and_errors(primary):
    entry = answer("exact_table", {"a": 1}, 1)
    entry.table_entry.idle_timeout_ns = 1
    digest = p4r.Entity(
        digest_entry={"digest_id": id_of("digests", "report_t"), "config": {"max_timeout_ns": 10**7}}
    )
    Switch(primary, None).write(entry, digest)
    for packet in (
        {"payload": command(Op.PUNT)},
        {"payload": command(Op.DIGEST)},
        {"metadata": [{"metadata_id": 9}]},
    ):
        primary.stream(p4r.StreamMessageRequest(packet=packet))
    kinds = set()
    while len(kinds) < 4:
        kinds.add(primary.messages.get(timeout=30).WhichOneof("update"))
    assert kinds == {"packet", "digest", "idle_timeout_notification", "error"}


def test_tracing_a_copy_of_a_running_switch(primary, address, capsys):
    Switch(primary, None).write(answer("prefix_table", {"a": (0x0A000000, 0xFF000000)}, 7))
    with pytest.raises(SystemExit, match="0"):
        main(["trace", "--from", address, "--device-id", "1", "1", command(Op.PREFIX, 0x0A000001).hex()])
    output = capsys.readouterr().out
    assert (
        "table In.prefix_table [a=0xa000001]: hit [a=0xa000000/8]\n    action In.answer(value=0x7)" in output
    )
    assert output.endswith(f"port 2: {command(Op.PREFIX, 0x0A000001, 0, 7).hex()}\n")


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = f"127.0.0.1:{taken.getsockname()[1]}"
        result = subprocess.run(
            [*COMMAND, "--no-p4", "--grpc-server-addr", busy], capture_output=True, text=True
        )
    assert result.returncode == 2
    assert result.stderr.startswith(f"fairlane-switch: cannot listen on {busy}")
