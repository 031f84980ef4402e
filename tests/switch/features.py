"""Drives program/features.p4, on the embedded switch or on BMv2."""

import enum
import struct
from pathlib import Path

from fairlane_switch.device import Device
from fairlane_switch.errors import RpcError
from fairlane_switch.p4runtime.common import INSERT
from fairlane_switch.p4runtime.names import commit, find, read_config, table_entry, updates
from fairlane_switch.protos import p4r

PROGRAM = Path(__file__).parent / "program"
CONFIG = read_config(PROGRAM / "features.json", PROGRAM / "features.p4info.txtpb")
INFO = CONFIG.p4info
SECOND = 10**9

Op = enum.IntEnum(
    "Op",
    "EXACT PREFIX TERNARY SELECT REGISTER METER DIGEST MULTICAST CLONE LOOP TRUNCATE QUEUE HASH PUNT STACK "
    "VARBIT UNION ASSERT RESUBMIT RANDOM LARGE DROP EGRESS_CLONE",
)


def command(op, a=0, b=0, result=0, padding=0):
    return struct.pack("!BIIIB", op, a, b, result, padding)


def id_of(kind, name):
    return find(getattr(INFO, kind), name).preamble.id


def answer(table, match, value, priority=0):
    return table_entry(INFO, table, match, "answer", {"value": value}, priority)


def replication(kind, key, *replicas, **more):
    entry = {"replicas": [{"egress_port": port, "instance": instance} for port, instance in replicas], **more}
    entry["multicast_group_id" if kind == "multicast_group" else "session_id"] = key
    return p4r.Entity(packet_replication_engine_entry={f"{kind}_entry": entry})


class Switch:
    def __init__(self, control, exchange):
        self.control, self.exchange = control, exchange

    @classmethod
    def embedded(cls, **options):
        device = Device(**options)
        device.set_pipeline(commit(CONFIG))
        return cls(device, lambda frames: [sent for frame in frames for sent in device.process(*frame)])

    def send(self, frame):
        return sorted(self.exchange([(1, frame)]))

    def result(self, *fields, **named):
        ((_, frame),) = self.send(command(*fields, **named))
        return int.from_bytes(frame[9:13])

    def write(self, *entities, kind=INSERT):
        self.control.write(updates(*entities, kind=kind))

    def codes(self, *entities, kind=INSERT):
        """The status of each update."""
        try:
            self.write(*entities, kind=kind)
        except RpcError as error:
            return [detail.canonical_code for detail in error.details]
        return [0] * len(entities)

    def read(self, **entity):
        return list(self.control.read(p4r.ReadRequest(entities=[p4r.Entity(**entity)])).entities)
