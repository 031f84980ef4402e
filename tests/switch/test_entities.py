"""P4Runtime's entities. Where a test takes `switch`, BMv2 and PI confirm what it expects."""

import pytest
from finsy.proto import rpc_code as codes
from switch.features import INFO, SECOND, Op, Switch, answer, command, id_of, replication

from fairlane_switch.errors import RpcError
from fairlane_switch.p4runtime.common import DELETE, MODIFY
from fairlane_switch.p4runtime.names import table_entry
from fairlane_switch.protos import p4r

EXACT = id_of("tables", "exact_table")
PROFILE = id_of("action_profiles", "choices")


def changed(entity, change):
    change(entity.table_entry)
    return entity


def test_each_update_has_its_own_status(switch):
    entries = [answer("exact_table", {"a": a}, a) for a in (1, 1, 2, 3, 4, 5)]
    assert switch.codes(*entries) == [0, codes.ALREADY_EXISTS, 0, 0, 0, codes.UNKNOWN]
    assert switch.codes(entries[5], answer("exact_table", {"a": 2}, 9), kind=MODIFY) == [codes.NOT_FOUND, 0]
    assert switch.codes(*entries[:2], kind=DELETE) == [0, codes.NOT_FOUND]
    assert [switch.result(Op.EXACT, a) for a in range(1, 6)] == [0, 9, 3, 4, 0]


def test_malformed_entries_are_refused(switch):
    def good():
        return answer("exact_table", {"a": 1}, 1)

    entries = [
        answer("exact_table", {"a": 2**32}, 1),
        answer("exact_table", {"a": 1}, 2**32),
        answer("exact_table", {}, 1),
        answer("exact_table", {"a": 1}, 1, priority=1),
        answer("ternary_table", {"a": 1}, 1),
        answer("ternary_table", {"a": (3, 1)}, 1, 1),
        answer("ternary_table", {"b": (3, 1)}, 1, 1),
        answer("prefix_table", {"a": (1, 0xFF000000)}, 1),
        answer("exact_table", None, 1),
        changed(good(), lambda entry: entry.ClearField("action")),
        changed(good(), lambda entry: entry.action.action.ClearField("params")),
        changed(good(), lambda entry: entry.match.append(entry.match[0])),
        changed(good(), lambda entry: entry.match[0].lpm.SetInParent()),
        changed(good(), lambda entry: setattr(entry, "table_id", 12345)),
        changed(
            answer("ternary_table", {"a": (0, 1)}, 1, 1),
            lambda entry: entry.match[0].ternary.ClearField("mask"),
        ),
        changed(answer("prefix_table", {"a": 1}, 1), lambda entry: setattr(entry, "idle_timeout_ns", 1)),
    ]
    assert switch.codes(*entries) == [codes.INVALID_ARGUMENT] * len(entries)
    assert switch.codes(table_entry(INFO, "exact_table", {"a": 1}, "NoAction")) == [codes.PERMISSION_DENIED]
    assert switch.read(table_entry={"table_id": EXACT}) == []


def test_reads_give_canonical_byte_strings(switch):
    match = {"a": (0x100, 0xF00), "b": (0, 7), "padding": 0}
    canonical, padded = (answer("ternary_table", match, 0, 5) for _ in "ab")
    canonical.table_entry.metadata = padded.table_entry.metadata = b"note"
    padded.table_entry.match[0].ternary.value = b"\0\0\0\0\0\1\0"
    padded.table_entry.action.action.params[0].value = bytes(4)
    switch.write(padded)
    assert switch.read(table_entry={"table_id": canonical.table_entry.table_id}) == [canonical]
    assert canonical in switch.read(table_entry={})


def test_default_entries(switch):
    default = answer("ternary_table", None, 7)
    switch.write(default, kind=MODIFY)
    assert switch.result(Op.TERNARY) == 7
    assert switch.read(table_entry={"table_id": default.table_entry.table_id, "is_default_action": True}) == [
        default
    ]
    switch.write(table_entry(INFO, "ternary_table", None), kind=MODIFY)
    assert switch.result(Op.TERNARY, result=9) == 0
    assert switch.codes(answer("prefix_table", None, 7), kind=MODIFY) == [codes.PERMISSION_DENIED]


def test_direct_counters_and_meters(switch):
    entry = table_entry(INFO, "exact_table", {"a": 1}, "answer_colour")
    entry.table_entry.meter_config.cburst, entry.table_entry.meter_config.pburst = 1, 2
    switch.write(entry)
    assert [switch.result(Op.EXACT, 1) for _ in range(3)] == [0, 1, 2]
    key = table_entry(INFO, "exact_table", {"a": 1}).table_entry
    (counter,) = switch.read(direct_counter_entry={"table_entry": key})
    assert counter.direct_counter_entry.data == p4r.CounterData(packet_count=3, byte_count=42)
    switch.write(p4r.Entity(direct_meter_entry={"table_entry": key}), kind=MODIFY)
    assert switch.result(Op.EXACT, 1) == 0


def member(key, value):
    action = answer("exact_table", {"a": 0}, value).table_entry.action.action
    return p4r.Entity(
        action_profile_member={"action_profile_id": PROFILE, "member_id": key, "action": action}
    )


def selecting(a, **action):
    entry = table_entry(INFO, "selector_table", {"a": a})
    entry.table_entry.action.CopyFrom(p4r.TableAction(**action))
    return entry


def test_members_and_groups(switch):
    members = [{"member_id": 1, "weight": 1}, {"member_id": 2, "weight": 2}]
    group = p4r.Entity(action_profile_group={"action_profile_id": PROFILE, "group_id": 1, "members": members})
    switch.write(member(1, 10), member(2, 20), group)
    switch.write(selecting(1, action_profile_member_id=1), selecting(2, action_profile_group_id=1))
    assert switch.result(Op.SELECT, 1) == 10
    assert [switch.result(Op.SELECT, 2, padding=padding) for padding in range(4)] == [10, 20, 20, 10]
    switch.write(member(1, 11), kind=MODIFY)
    assert [switch.result(Op.SELECT, a) for a in (1, 2)] == [11, 11]
    assert switch.read(action_profile_group={}) == [group]
    assert all(switch.codes(member(1, 11), group, kind=DELETE))  # both are in use
    assert switch.codes(selecting(3, action_profile_group_id=9)) == [codes.INVALID_ARGUMENT]


def test_one_shot_action_sets(switch):
    actions = [{"action": member(0, value).action_profile_member.action, "weight": 1} for value in (10, 20)]
    switch.write(selecting(1, action_profile_action_set={"action_profile_actions": actions}))
    assert [switch.result(Op.SELECT, 1, padding=padding) for padding in range(3)] == [10, 20, 10]


def test_replication_entries(switch):
    group = replication("multicast_group", 1, (1, 1))
    twice = replication("multicast_group", 2, (1, 1), (1, 1))
    assert switch.codes(group, group, twice) == [0, codes.ALREADY_EXISTS, codes.INVALID_ARGUMENT]
    switch.write(group, kind=DELETE)
    assert switch.send(command(Op.MULTICAST, 1)) == []


def test_registers_can_be_read_and_written(embedded):
    cell = {"register_id": id_of("registers", "cells"), "index": {"index": 2}}
    embedded.write(p4r.Entity(register_entry={**cell, "data": {"bitstring": b"\1\0"}}), kind=MODIFY)
    assert embedded.result(Op.REGISTER, 2, 7) == 256
    assert embedded.read(register_entry=cell)[0].register_entry.data.bitstring == b"\7"
    with pytest.raises(RpcError, match="outside"):
        embedded.read(register_entry={**cell, "index": {"index": 4}})


def test_value_sets(embedded):
    members = [{"match": [{"field_id": 1, "exact": {"value": b"\x09"}}]}]
    entity = p4r.Entity(value_set_entry={"value_set_id": id_of("value_sets", "specials"), "members": members})
    embedded.write(entity, kind=MODIFY)
    assert [embedded.send(command(Op.EXACT, a))[0][0] for a in (8, 9)] == [2, 6]
    assert embedded.read(value_set_entry={}) == [entity]


def test_idle_entries_are_reported_again_and_again_but_stay(embedded):
    device = embedded.control
    embedded.write(
        *(
            changed(answer("exact_table", {"a": a}, a), lambda e: setattr(e, "idle_timeout_ns", 2 * SECOND))
            for a in (1, 2)
        )
    )
    reports = []
    for second in range(1, 8):
        device.now_ns = second * SECOND
        if second <= 3:
            embedded.result(Op.EXACT, 1)
        idle = (entry for message in device.poll() for entry in message.idle_timeout_notification.table_entry)
        reports += [(second, entry.match[0].exact.value[0]) for entry in idle]
    assert reports == [(2, 2), (4, 2), (5, 1), (6, 2), (7, 1)]
    assert device.next_timer_ns == 8 * SECOND
    assert embedded.result(Op.EXACT, 2) == 2


def digests(switch):
    return [
        [data.struct.members[0].bitstring[0] for data in message.digest.data]
        for message in switch.control.poll()
    ]


def test_digests_are_batched_and_not_repeated_until_acknowledged():
    switch, digest = Switch.embedded(), id_of("digests", "report_t")
    device = switch.control
    switch.send(command(Op.DIGEST, 9))
    assert digests(switch) == []
    config = {"max_timeout_ns": SECOND, "max_list_size": 2, "ack_timeout_ns": 10 * SECOND}
    switch.write(p4r.Entity(digest_entry={"digest_id": digest, "config": config}))
    switch.exchange([(1, command(Op.DIGEST, a)) for a in (0, 0, 2, 3, 2)])
    assert digests(switch) == [[0, 2]]
    device.now_ns = device.next_timer_ns
    assert (device.now_ns, digests(switch)) == (SECOND, [[3]])
    device.stream(p4r.StreamMessageRequest(digest_ack={"digest_id": digest, "list_id": 1}))
    switch.exchange([(1, command(Op.DIGEST, a)) for a in (3, 2, 0)])
    assert digests(switch) == [[2, 0]]
    device.now_ns += 10 * SECOND
    switch.exchange([(1, command(Op.DIGEST, a)) for a in (3, 2)])
    assert digests(switch) == [[3, 2]]


def test_packet_out_and_packet_in(embedded):
    device = embedded.control

    def packet_out(payload):
        packet = {"payload": payload, "metadata": [{"metadata_id": 1, "value": b"\1\2"}]}
        device.stream(p4r.StreamMessageRequest(packet=packet))

    with device.capture() as sent:
        packet_out(command(Op.EXACT))
        packet_out(command(Op.PUNT, 5))
    assert sent == [(258, command(Op.EXACT))]
    (message,) = device.poll()
    assert message.packet.payload == command(Op.PUNT, 5)
    assert [item.value for item in message.packet.metadata] == [b"\xff", b"\5"]
