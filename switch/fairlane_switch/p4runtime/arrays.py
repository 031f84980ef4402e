"""Counters, meters, registers and value sets."""

from collections.abc import Iterable, Iterator, Mapping

from grpc import StatusCode

from fairlane_switch.compiler.layout import Array
from fairlane_switch.errors import RpcError
from fairlane_switch.p4runtime.common import (
    DELETE,
    MODIFY,
    ById,
    Described,
    Entities,
    also_in,
    decode,
    encode,
    invalid,
    only_modify,
)
from fairlane_switch.p4runtime.matches import MatchCodec
from fairlane_switch.pipeline import COUNTER, Pipeline
from fairlane_switch.protos import p4i, p4r

Indexed = p4r.CounterEntry | p4r.MeterEntry | p4r.RegisterEntry
Rates = tuple[int, int, int, int]


def decode_rates(config: p4r.MeterConfig) -> Rates | None:
    rates = config.cir, config.cburst, config.pir, config.pburst
    if rates == (-1, -1, -1, -1):  # PI's way to say "no limit"
        return None
    if min(rates) < 0:
        raise invalid("a meter's rates and bursts cannot be negative")
    if max(config.cburst, config.pburst) >= 2**32:
        raise RpcError(StatusCode.UNIMPLEMENTED, "a meter's bursts must fit in 32 bits")
    if config.cir > config.pir:
        raise RpcError(StatusCode.UNKNOWN, "a meter's committed rate is above its peak rate")
    return rates


def encode_rates(rates: Rates | None, config: p4r.MeterConfig) -> None:
    if rates:
        config.cir, config.cburst, config.pir, config.pburst = rates


def pack_counter(data: p4r.CounterData) -> bytes:
    return COUNTER.pack(data.packet_count % 2**64, data.byte_count % 2**64)


def unpack_counter(content: bytes, data: p4r.CounterData) -> None:
    packets, size = COUNTER.unpack(content)
    data.packet_count, data.byte_count = packets % 2**63, size % 2**63


class Arrays:
    def __init__(self, pipeline: Pipeline, info: p4i.P4Info) -> None:
        self._pipeline, self._core, layout = pipeline, pipeline.core, pipeline.layout
        self._counters = _by_id("indexed counter", layout.counters, info.counters)
        self._meters = _by_id("indexed meter", layout.meters, info.meters)
        self._registers = _by_id("register", layout.registers, info.registers)
        self._value_sets: ById[p4i.ValueSet] = ById("value set")
        self._value_sets.update(
            (item.preamble.id, item) for item in also_in(layout.value_sets, info.value_sets)
        )
        self._set_members: dict[int, list[list[tuple[int, int]]]] = {}

    def write_counter(self, update: int, entry: p4r.CounterEntry) -> None:
        only_modify(MODIFY if update == DELETE else update, "a counter")  # PI resets it on a delete
        content = pack_counter(entry.data if update == MODIFY else p4r.CounterData())
        array = self._counters[entry.counter_id]
        for index in _indexes(entry, array):
            self._core.store(self._pipeline.cell(array, index), content)

    def read_counters(self, wanted: p4r.CounterEntry, out: Entities) -> None:
        for key, array in self._counters.select(wanted.counter_id):
            for index, content in self._cells(wanted, array):
                entry = out.add().counter_entry
                entry.counter_id, entry.index.index = key, index
                unpack_counter(content, entry.data)

    def write_meter(self, update: int, entry: p4r.MeterEntry) -> None:
        only_modify(update, "a meter")
        array = self._meters[entry.meter_id]
        rates = decode_rates(entry.config) if entry.HasField("config") else None
        for index in _indexes(entry, array):
            self._pipeline.configure_meter(self._pipeline.cell(array, index), rates)

    def read_meters(self, wanted: p4r.MeterEntry, out: Entities) -> None:
        for key, array in self._meters.select(wanted.meter_id):
            for index in _indexes(wanted, array):
                entry = out.add().meter_entry
                entry.meter_id, entry.index.index = key, index
                encode_rates(self._pipeline.meter_rates(self._pipeline.cell(array, index)), entry.config)

    def write_register(self, update: int, entry: p4r.RegisterEntry) -> None:
        only_modify(update, "a register")
        array = self._registers[entry.register_id]
        if entry.data.WhichOneof("data") not in ("bitstring", None):
            raise invalid("a register holds a bitstring")
        content = decode(entry.data.bitstring, array.bits).to_bytes(array.cell_bytes)
        for index in _indexes(entry, array):
            self._core.store(self._pipeline.cell(array, index), content)

    def read_registers(self, wanted: p4r.RegisterEntry, out: Entities) -> None:
        for key, array in self._registers.select(wanted.register_id):
            for index, content in self._cells(wanted, array):
                entry = out.add().register_entry
                entry.register_id, entry.index.index = key, index
                entry.data.bitstring = encode(int.from_bytes(content))

    def write_value_set(self, update: int, entry: p4r.ValueSetEntry) -> None:
        only_modify(update, "a value set")
        info = self._value_sets[entry.value_set_id]
        codec = MatchCodec(info.match)
        if "range" in codec.kinds:
            raise RpcError(StatusCode.UNIMPLEMENTED, "a value set cannot match a range")
        if len(entry.members) > info.size:
            raise RpcError(StatusCode.RESOURCE_EXHAUSTED, f"the value set holds {info.size} members")
        members = [codec.decode(member.match) for member in entry.members]
        widths = [field.bitwidth for field in info.match]
        self._pipeline.fill_value_set(info.preamble.name, [_joined(pairs, widths) for pairs in members])
        self._set_members[entry.value_set_id] = members

    def read_value_sets(self, wanted: p4r.ValueSetEntry, out: Entities) -> None:
        for key, info in self._value_sets.select(wanted.value_set_id):
            entry = out.add().value_set_entry
            entry.value_set_id = key
            for pairs in self._set_members.get(key, []):
                entry.members.add(match=MatchCodec(info.match).encode(pairs))

    def _cells(self, wanted: Indexed, array: Array) -> Iterator[tuple[int, bytes]]:
        for index in _indexes(wanted, array):
            yield index, self._core.load(self._pipeline.cell(array, index), array.cell_bytes)


def _by_id(kind: str, arrays: Mapping[str, Array], described: Iterable[Described]) -> ById[Array]:
    found: ById[Array] = ById(kind)
    found.update((item.preamble.id, arrays[item.preamble.name]) for item in also_in(arrays, described))
    return found


def _indexes(entry: Indexed, array: Array) -> Iterable[int]:
    if not entry.HasField("index"):
        return range(array.size)
    index = entry.index.index
    if not 0 <= index < array.size:
        code = StatusCode.INVALID_ARGUMENT if index < 0 else StatusCode.OUT_OF_RANGE
        raise RpcError(code, f"index {index} is outside an array of {array.size}")
    return (index,)


def _joined(pairs: list[tuple[int, int]], widths: list[int]) -> tuple[int, int]:
    value = mask = 0
    for (field_value, field_mask), bits in zip(pairs, widths, strict=True):
        value, mask = value << bits | field_value, mask << bits | field_mask
    return value, mask
