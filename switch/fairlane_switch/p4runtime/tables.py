"""Table entries, with their direct counters and meters."""

from collections.abc import Iterable, Mapping

from grpc import StatusCode

from fairlane_switch.errors import PipelineError, RpcError
from fairlane_switch.p4runtime.actions import ActionCodec
from fairlane_switch.p4runtime.ageing import Ageing
from fairlane_switch.p4runtime.arrays import decode_rates, encode_rates, pack_counter, unpack_counter
from fairlane_switch.p4runtime.common import (
    DELETE,
    MODIFY,
    ById,
    Entities,
    check_presence,
    invalid,
    only_modify,
)
from fairlane_switch.p4runtime.matches import MatchCodec
from fairlane_switch.p4runtime.profiles import Choices, Profile
from fairlane_switch.pipeline import COUNTER, Pipeline
from fairlane_switch.protos import p4i, p4r
from fairlane_switch.table import COUNTER_OFFSET, Match

_IDLE_ENTRIES_IN_A_MESSAGE = 1000


class TableEntries:
    """The entries of one table. Reads are decoded from what packets see, not from a copy."""

    def __init__(self, pipeline: Pipeline, info: p4i.Table, actions: Mapping[int, p4i.Action]) -> None:
        self._pipeline, self._core, self._info = pipeline, pipeline.core, info
        self._table = pipeline.tables[info.preamble.name]
        self.shape = shape = self._table.shape
        self._matches = MatchCodec(info.match_fields)
        described = zip(info.match_fields, self._matches.kinds, strict=True)
        for (field, kind), part in zip(described, shape.key, strict=True):
            if field.bitwidth > part.bits or (
                kind != part.kind and {kind, part.kind} != {"optional", "ternary"}
            ):
                raise PipelineError(f"the P4Info and the JSON differ on key field {field.name!r}")
        self.actions = ActionCodec(info, actions, shape)
        self.profile: Profile | None = None
        self.ageing = Ageing(self._core)
        self._constant = info.is_const_table
        # By match, with None for the default entry: what packets do not need, and what they point to.
        self._notes: dict[Match | None, p4r.TableEntry] = {}
        self._choices: dict[Match, Choices] = {}

    def write(self, update: int, entry: p4r.TableEntry) -> None:
        if entry.HasField("time_since_last_hit"):
            raise invalid("time_since_last_hit is only for reads")
        if entry.is_default_action:
            self._write_default(update, entry)
            return
        table, match = self._table, self._match(entry)
        if self._constant:
            raise RpcError(StatusCode.PERMISSION_DENIED, f"table {self.shape.name!r} has constant entries")
        if update == DELETE:
            check_presence(update, match in table.entries, "the entry")
            self.ageing.forget(match)
            table.delete(match)
            self._notes.pop(match, None)
            self._refer(match, None)
            return

        call, choices = self._call(entry)
        metered, counted = entry.HasField("meter_config"), entry.HasField("counter_data")
        self._require(meter=metered, counter=counted)
        rates = decode_rates(entry.meter_config) if metered else None
        timeout_ns = entry.idle_timeout_ns
        if timeout_ns < 0 or (timeout_ns and not self.shape.ages):
            raise invalid("idle_timeout_ns is negative, or the table does not support idle timeouts")
        address = table.entries.get(match)
        check_presence(update, address is not None, "the entry")
        if address is not None:
            table.modify(address, call)
        elif len(table.entries) < self.shape.size and self.shape.key:
            address = table.insert(match, call)
        else:  # the specification says RESOURCE_EXHAUSTED, but controllers are written against PI
            raise RpcError(StatusCode.UNKNOWN, f"table {self.shape.name!r} is full")
        self._refer(match, choices)
        self._note(match, entry)
        if metered:
            self._pipeline.configure_meter(table.meter_of(address), rates)
        if counted:
            self._core.store(address + COUNTER_OFFSET, pack_counter(entry.counter_data))
        if self.shape.ages:
            self.ageing.watch(match, address, timeout_ns)

    def read(self, wanted: p4r.TableEntry, out: Entities) -> None:
        if wanted.HasField("time_since_last_hit") and (wanted.is_default_action or not self.shape.ages):
            raise invalid("time_since_last_hit is only for entries that can time out")
        if wanted.is_default_action:
            entry = out.add().table_entry
            entry.table_id, entry.is_default_action = self._info.preamble.id, True
            self.actions.encode(self._table.default_call(), entry.action.action)
            self._add_notes(None, entry)
            return
        counted = wanted.HasField("counter_data") and self.shape.counted
        metered = wanted.HasField("meter_config") and self.shape.meter
        for match, address in self._select(wanted):
            entry = out.add().table_entry
            self._describe_key(match, entry)
            if not self.profile:
                self.actions.encode(self._table.call_of(address), entry.action.action)
            self._add_notes(match, entry)
            if counted:
                unpack_counter(self._core.load(address + COUNTER_OFFSET, COUNTER.size), entry.counter_data)
            if metered:
                encode_rates(self._pipeline.meter_rates(self._table.meter_of(address)), entry.meter_config)
            if wanted.HasField("time_since_last_hit"):
                entry.time_since_last_hit.elapsed_ns = min(
                    self.ageing.idle_ns(address), entry.idle_timeout_ns
                )

    def write_counter(self, entry: p4r.DirectCounterEntry) -> None:
        self._require(counter=True)
        self._core.store(self._existing(entry.table_entry) + COUNTER_OFFSET, pack_counter(entry.data))

    def read_counters(self, wanted: p4r.TableEntry, out: Entities) -> None:
        self._require(counter=True)
        for match, address in self._select(wanted, must_exist=True):
            entry = out.add().direct_counter_entry
            self._describe_key(match, entry.table_entry)
            unpack_counter(self._core.load(address + COUNTER_OFFSET, COUNTER.size), entry.data)

    def write_meter(self, entry: p4r.DirectMeterEntry) -> None:
        self._require(meter=True)
        rates = decode_rates(entry.config) if entry.HasField("config") else None
        self._pipeline.configure_meter(self._table.meter_of(self._existing(entry.table_entry)), rates)

    def read_meters(self, wanted: p4r.TableEntry, out: Entities) -> None:
        self._require(meter=True)
        for match, address in self._select(wanted, must_exist=True):
            entry = out.add().direct_meter_entry
            self._describe_key(match, entry.table_entry)
            encode_rates(self._pipeline.meter_rates(self._table.meter_of(address)), entry.config)

    def report_idle(self, out: list[p4r.StreamMessageResponse]) -> None:
        for count, match in enumerate(self.ageing.sweep()):
            if count % _IDLE_ENTRIES_IN_A_MESSAGE == 0:
                out.append(p4r.StreamMessageResponse())
                out[-1].idle_timeout_notification.timestamp = self._core.fields.now_ns
            entry = out[-1].idle_timeout_notification.table_entry.add()
            self._describe_key(match, entry)
            self._add_notes(match, entry)
            entry.ClearField("action")

    def _write_default(self, update: int, entry: p4r.TableEntry) -> None:
        only_modify(update, "a default entry")
        if entry.match or entry.priority or entry.idle_timeout_ns:
            raise invalid("a default entry has no match, priority or timeout")
        if self.profile:
            raise invalid("a table with an action profile has no default entry")
        if self.shape.constant_default:
            raise RpcError(
                StatusCode.PERMISSION_DENIED, f"the default action of {self.shape.name!r} is constant"
            )
        if entry.HasField("action"):
            self._table.set_default(self._call(entry)[0])
        else:
            self._table.reset_default()
        self._note(None, entry)

    def _match(self, entry: p4r.TableEntry) -> Match:
        if (entry.priority > 0) != self.shape.has_priority or entry.priority < 0:
            needs = "a priority above 0" if self.shape.has_priority else "no priority"
            raise invalid(f"an entry of table {self.shape.name!r} takes {needs}")
        return self._table.match(self._matches.decode(entry.match), entry.priority)

    def _call(self, entry: p4r.TableEntry) -> tuple[int, Choices | None]:
        if self.profile:
            choices = self.profile.choices(entry.action)
            return choices.address, choices
        if not entry.action.HasField("action"):
            raise invalid("the entry needs an action")
        return self.actions.decode(entry.action.action, as_default=entry.is_default_action), None

    def _refer(self, match: Match, choices: Choices | None) -> None:
        if old := self._choices.pop(match, None):
            old.users -= 1
        if choices:
            self._choices[match] = choices
            choices.users += 1

    def _note(self, match: Match | None, entry: p4r.TableEntry) -> None:
        if entry.metadata or entry.controller_metadata or entry.idle_timeout_ns or self.profile:
            self._notes[match] = p4r.TableEntry(
                metadata=entry.metadata,
                controller_metadata=entry.controller_metadata,
                idle_timeout_ns=entry.idle_timeout_ns,
                action=entry.action if self.profile else None,
            )
        else:
            self._notes.pop(match, None)

    def _add_notes(self, match: Match | None, entry: p4r.TableEntry) -> None:
        if match in self._notes:
            entry.MergeFrom(self._notes[match])

    def _describe_key(self, match: Match, entry: p4r.TableEntry) -> None:
        entry.table_id = self._info.preamble.id
        entry.match.extend(self._matches.encode(self._table.pairs(match)))
        entry.priority = match.priority if self.shape.has_priority else 0

    def _select(self, wanted: p4r.TableEntry, *, must_exist: bool = False) -> Iterable[tuple[Match, int]]:
        entries = self._table.entries
        if not wanted.match:
            return [item for item in entries.items() if wanted.priority in (0, item[0].priority)]
        match = self._match(wanted)
        if must_exist:
            check_presence(MODIFY, match in entries, "the entry")
        return [(match, entries[match])] if match in entries else []

    def _existing(self, entry: p4r.TableEntry) -> int:
        if entry.is_default_action:
            raise RpcError(StatusCode.UNIMPLEMENTED, "a default entry has no counter or meter")
        match = self._match(entry)
        check_presence(MODIFY, match in self._table.entries, "the entry")
        return self._table.entries[match]

    def _require(self, *, counter: bool = False, meter: bool = False) -> None:
        if (counter and not self.shape.counted) or (meter and not self.shape.meter):
            raise invalid(f"table {self.shape.name!r} has no such direct counter or meter")


class Tables(ById[TableEntries]):
    def write_entry(self, update: int, entry: p4r.TableEntry) -> None:
        self[entry.table_id].write(update, entry)

    def read_entries(self, wanted: p4r.TableEntry, out: Entities) -> None:
        for _, table in self.select(wanted.table_id):
            table.read(wanted, out)

    def write_counter(self, update: int, entry: p4r.DirectCounterEntry) -> None:
        only_modify(update, "a direct counter")
        self[entry.table_entry.table_id].write_counter(entry)

    def read_counters(self, wanted: p4r.DirectCounterEntry, out: Entities) -> None:
        for _, table in self.select(wanted.table_entry.table_id):
            if table.shape.counted or wanted.table_entry.table_id:
                table.read_counters(wanted.table_entry, out)

    def write_meter(self, update: int, entry: p4r.DirectMeterEntry) -> None:
        only_modify(update, "a direct meter")
        self[entry.table_entry.table_id].write_meter(entry)

    def read_meters(self, wanted: p4r.DirectMeterEntry, out: Entities) -> None:
        for _, table in self.select(wanted.table_entry.table_id):
            if table.shape.meter or wanted.table_entry.table_id:
                table.read_meters(wanted.table_entry, out)
