"""Copies what a controller has written: into a new pipeline, or into a switch made for tracing."""

from collections.abc import Callable, Iterable

from fairlane_switch.p4runtime.common import INSERT, MODIFY
from fairlane_switch.protos import p4i, p4r


def snapshot(info: p4i.P4Info, read: Callable[[list[p4r.Entity]], Iterable[p4r.Entity]]) -> list[p4r.Update]:
    """The updates that rebuild the state that `read` shows. It asks only for what BMv2 can answer too."""
    replication = p4r.PacketReplicationEngineEntry
    inserted = [
        p4r.Entity(action_profile_member=p4r.ActionProfileMember()),
        p4r.Entity(action_profile_group=p4r.ActionProfileGroup()),
        p4r.Entity(
            packet_replication_engine_entry=replication(multicast_group_entry=p4r.MulticastGroupEntry())
        ),
        p4r.Entity(packet_replication_engine_entry=replication(clone_session_entry=p4r.CloneSessionEntry())),
    ]
    modified = [p4r.Entity(meter_entry=p4r.MeterEntry(meter_id=meter.preamble.id)) for meter in info.meters]
    for table in info.tables:
        key = table.preamble.id
        if not table.is_const_table:
            inserted.append(
                p4r.Entity(table_entry=p4r.TableEntry(table_id=key, meter_config=p4r.MeterConfig()))
            )
        if not table.const_default_action_id and not table.implementation_id:
            modified.append(p4r.Entity(table_entry=p4r.TableEntry(table_id=key, is_default_action=True)))
    return [p4r.Update(type=INSERT, entity=entity) for entity in read(inserted)] + [
        p4r.Update(type=MODIFY, entity=entity)
        for entity in read(modified)
        if entity.HasField("table_entry") or entity.meter_entry.HasField("config")
    ]
