"""Multicast groups and clone sessions."""

from collections.abc import Iterable

from grpc import StatusCode

from fairlane_switch.compiler.layout import SESSIONS
from fairlane_switch.core import PORTS
from fairlane_switch.errors import RpcError
from fairlane_switch.p4runtime.common import DELETE, Entities, check_presence, invalid
from fairlane_switch.pipeline import Pipeline
from fairlane_switch.protos import p4r

GROUP_IDS = 1 << 15  # PI keeps the rest for itself


class Replication:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._groups: dict[int, bytes] = {}
        self._sessions: dict[int, bytes] = {}

    def write(self, update: int, entry: p4r.PacketReplicationEngineEntry) -> None:
        if _kind(entry) == "multicast_group_entry":
            entries, key = self._groups, entry.multicast_group_entry.multicast_group_id
            if not 0 < key < GROUP_IDS:
                code = StatusCode.OUT_OF_RANGE if key else StatusCode.INVALID_ARGUMENT
                raise RpcError(code, f"a multicast group's id is from 1 to {GROUP_IDS - 1}")
            check_presence(update, key in entries, f"multicast group {key}")
            self._pipeline.set_group(
                key, [] if update == DELETE else _replicas(entry.multicast_group_entry.replicas)
            )
        else:
            session = entry.clone_session_entry
            entries, key = self._sessions, session.session_id
            if not 0 < key < SESSIONS:
                raise invalid(f"a clone session's id is from 1 to {SESSIONS - 1}")
            if session.class_of_service:
                raise RpcError(StatusCode.UNIMPLEMENTED, "a clone session has no class of service")
            check_presence(update, key in entries, f"clone session {key}")
            replicas = None if update == DELETE else _replicas(session.replicas)
            self._pipeline.set_session(key, replicas, max(0, session.packet_length_bytes))
        if update == DELETE:
            del entries[key]
        else:
            entries[key] = entry.SerializeToString()

    def read(self, wanted: p4r.PacketReplicationEngineEntry, out: Entities) -> None:
        if _kind(wanted) == "multicast_group_entry":
            entries, key = self._groups, wanted.multicast_group_entry.multicast_group_id
        else:
            entries, key = self._sessions, wanted.clone_session_entry.session_id
        if key and key not in entries:
            raise RpcError(StatusCode.NOT_FOUND, f"there is no group or session {key}")
        for entry in [entries[key]] if key else entries.values():
            out.add().packet_replication_engine_entry.MergeFromString(entry)


def _kind(entry: p4r.PacketReplicationEngineEntry) -> str:
    if kind := entry.WhichOneof("type"):
        return kind
    raise invalid("expected a multicast group or a clone session")


def _replicas(replicas: Iterable[p4r.Replica]) -> list[tuple[int, int]]:
    pairs = []
    for replica in replicas:
        port = int.from_bytes(replica.port) if replica.port else replica.egress_port
        if not (replica.port or replica.HasField("egress_port")) or port >= PORTS:
            raise invalid(f"a replica needs a port below {PORTS}")
        pairs.append((port, replica.instance))
    if len(set(pairs)) < len(pairs):
        raise invalid("a replica is listed twice")
    return sorted(pairs, key=lambda pair: pair[::-1])  # BMv2's order: by instance, then by port
