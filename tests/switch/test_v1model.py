"""v1model's externs and packet paths."""

import ctypes
import random
import struct
import zlib

import dpkt
import pytest
from switch.features import SECOND, Op, Switch, command, id_of, replication

from fairlane_switch.native import build_library
from fairlane_switch.p4runtime.common import MODIFY
from fairlane_switch.protos import p4r


def test_parser_errors_do_not_drop(switch):
    assert switch.send(b"short") == [(3, b"short")]
    endless_labels = command(Op.STACK) + bytes(4)
    assert switch.send(endless_labels) == [(4, endless_labels)]
    for bits in (40, 12):
        assert switch.send(command(Op.VARBIT, bits) + bytes(9)) == [(5, command(Op.VARBIT, bits) + bytes(9))]


def test_stacks_unions_and_varbits(switch):
    assert switch.send(command(Op.STACK) + b"\2\5rest") == [(2, command(Op.STACK) + b"\5rest")]
    assert switch.send(command(Op.STACK, 9) + b"\2\4\7rest") == [(2, command(Op.STACK, 9) + b"\x12\2\4rest")]
    assert switch.send(command(Op.UNION) + b"\7rest") == [(2, command(Op.UNION) + b"\1\7rest")]
    for middle in (b"", b"ab", b"abcd"):
        head = command(Op.VARBIT, 8 * len(middle))
        assert switch.send(head + b"<" + middle + b">rest") == [(2, head + b"<" + middle + b"<rest")]


def test_hashes(switch):
    numbers = random.Random(1)
    for _ in range(10):
        a, b, padding = numbers.getrandbits(32), numbers.getrandbits(32), numbers.getrandbits(8)
        assert switch.result(Op.HASH, a, b, 0) == zlib.crc32(struct.pack("!II", a, b))
        assert switch.result(Op.HASH, a, b, 1, padding) == zlib.crc32(
            struct.pack("!4IBI", a, b, a, b, padding, a)
        )
        assert switch.result(Op.HASH, a, b, 3, padding) == dpkt.in_cksum(struct.pack("!IIB", a, b, padding))
    a, b, padding = struct.unpack("!IIB", b"123456789")
    assert switch.result(Op.HASH, a, b, 2, padding) == 0xBB3D  # CRC-16/ARC's published check value


def test_registers_and_counters(switch):
    assert [switch.result(Op.REGISTER, 1, value) for value in (7, 8, 9)] == [0, 7, 8]
    (cell,) = switch.read(counter_entry={"counter_id": id_of("counters", "traffic"), "index": {"index": 1}})
    assert (cell.counter_entry.data.packet_count, cell.counter_entry.data.byte_count) == (3, 42)


def test_an_index_beyond_an_array_changes_nothing(embedded):
    assert [embedded.result(Op.REGISTER, index, 7, 99) for index in (4, 2**32 - 1)] == [99, 99]
    counts = embedded.read(counter_entry={"counter_id": id_of("counters", "traffic")})
    assert [cell.counter_entry.data.packet_count for cell in counts] == [0] * 4


def meter(**config):
    return p4r.Entity(
        meter_entry={"meter_id": id_of("meters", "buckets"), "index": {"index": 0}, "config": config}
    )


def test_a_meter_spends_its_committed_burst_and_then_its_peak(switch):
    assert switch.result(Op.METER) == 0
    switch.write(meter(cburst=28, pburst=42), kind=MODIFY)
    assert [switch.result(Op.METER) for _ in range(4)] == [0, 0, 1, 2]


def test_a_meter_refills_at_its_rates(embedded):
    embedded.write(meter(cir=14 * 100, cburst=28, pir=14 * 300, pburst=28), kind=MODIFY)
    colours = []
    for _ in range(1000):
        embedded.control.now_ns += SECOND // 1000
        colours.append(embedded.result(Op.METER))
    assert [colours.count(colour) for colour in range(3)] == pytest.approx([100, 200, 700], abs=3)


def test_multicast(switch):
    switch.write(replication("multicast_group", 7, (3, 1), (4, 1), (3, 2)))
    assert switch.send(command(Op.MULTICAST, 7)) == [
        (port, command(Op.MULTICAST, 7, 0, instance)) for port, instance in [(3, 1), (3, 2), (4, 1)]
    ]
    assert switch.send(command(Op.MULTICAST, 8)) == []


def test_clones(switch):
    switch.write(replication("clone_session", 5, (4, 1)))
    # An ingress clone is the frame as it came, with only the listed metadata.
    assert switch.send(command(Op.CLONE, 5, 32)) == [
        (2, command(Op.CLONE, 5, 0, 33)),
        (4, command(Op.CLONE, 5, 32, 0x10020)),
    ]
    assert switch.send(command(Op.EGRESS_CLONE, 5) + b"rest") == [
        (2, command(Op.EGRESS_CLONE, 5, 0, 1) + b"rest"),
        (4, command(Op.EGRESS_CLONE, 5, 0, 2) + b"rest"),
    ]
    assert [port for port, _ in switch.send(command(Op.CLONE, 6))] == [2]


def test_resubmit_recirculate_truncate_and_drop(switch):
    assert switch.result(Op.RESUBMIT, 5) == 5
    assert switch.result(Op.LOOP, 100) == 100
    assert switch.send(command(Op.TRUNCATE, 6)) == [(2, command(Op.TRUNCATE, 6)[:6])]
    assert switch.send(command(Op.DROP)) == []


@pytest.mark.parametrize("op", [Op.LOOP, Op.RESUBMIT])
def test_an_endless_loop_is_cut_short(embedded, op):
    assert embedded.send(command(op, 2**32 - 1)) == []
    assert embedded.result(op, 3) == 3


def test_a_failed_assertion_drops_only_its_packet(embedded):
    assert embedded.send(command(Op.ASSERT, 1, 2)) == []
    assert embedded.send(command(Op.ASSERT, 2, 2))


def test_random_numbers_follow_the_seed():
    def draws(seed):
        switch = Switch.embedded(seed=seed)
        return [switch.result(Op.RANDOM, 5, 8) for _ in range(100)]

    assert draws(1) == draws(1) != draws(2)
    assert set(draws(1)) == {5, 6, 7, 8}


def test_egress_queues_have_a_rate_a_depth_and_priorities():
    switch = Switch.embedded(priority_queues=2, queue_rate=1000, queue_depth=2)
    device = switch.control
    device.now_ns = SECOND
    sent = [
        frame for priority in (0, 0, 0, 0, 1, 1, 2) for _, frame in switch.send(command(Op.QUEUE, priority))
    ]
    assert sent == [command(Op.QUEUE, 0), command(Op.QUEUE, 1)]
    later = []
    for _ in range(3):
        device.now_ns += SECOND // 1000
        with device.capture() as due:
            pass
        later.append([frame for _, frame in due])
    # Each holds its priority, the depth that it met, and the microseconds that it waited.
    assert later == [
        [command(Op.QUEUE, 1, 0, 1000), command(Op.QUEUE, 0, 0, 1000)],
        [command(Op.QUEUE, 0, 1, 2000)],
        [],
    ]


BATCH_DRIVER = """
#include "core.h"
void offer(fl_core *core, const u8 *bytes, u32 count) {
    fl_frame frames[count];
    for (u32 i = 0; i < count; i++) frames[i] = (fl_frame){bytes + 14 * i, 1, 14};
    core->pipeline->receive_batch(core, 0, frames, count);
}
"""


def test_prefetching_for_a_batch_changes_no_result(embedded):
    numbers = random.Random(2)
    work = [(numbers.choice([5, numbers.getrandbits(21)]), numbers.randrange(4)) for _ in range(500)]
    pointers, totals, expected = {}, [0] * 4, []
    for a, b in work:
        place, pointers[a] = pointers.get(a, 0), b
        expected.append((2, command(Op.LARGE, a, b, totals[place] % 2**32)))
        totals[place] += a
    driver = ctypes.CDLL(str(build_library("batch", [BATCH_DRIVER])))
    with embedded.control.capture() as sent:
        frames = b"".join(command(Op.LARGE, a, b) for a, b in work)
        driver.offer(ctypes.c_void_p(embedded.control.address), frames, len(work))
    assert sent == expected
