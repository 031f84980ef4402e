"""Binds a P4Info to a loaded pipeline, and hands each entity to the code for its kind."""

from collections.abc import Callable, Iterable
from typing import Any

from grpc import StatusCode

from fairlane_switch.compiler.program import within
from fairlane_switch.errors import PipelineError, RpcError
from fairlane_switch.p4runtime.arrays import Arrays
from fairlane_switch.p4runtime.common import DELETE, INSERT, MODIFY, Entities, also_in, invalid
from fairlane_switch.p4runtime.digests import Digests
from fairlane_switch.p4runtime.packets import ControllerHeader
from fairlane_switch.p4runtime.profiles import Profile, Profiles
from fairlane_switch.p4runtime.replication import Replication
from fairlane_switch.p4runtime.tables import TableEntries, Tables
from fairlane_switch.pipeline import Pipeline
from fairlane_switch.protos import p4i, p4r

_Handlers = tuple[Callable[[int, Any], None], Callable[[Any, Entities], None]]


class EntityStore:
    def __init__(self, pipeline: Pipeline, info: p4i.P4Info) -> None:
        self.pipeline = pipeline
        tables, profiles = Tables("table"), Profiles("action profile")
        with within("the P4Info"):
            _bind_tables(pipeline, info, tables, profiles)
            arrays, replication = Arrays(pipeline, info), Replication(pipeline)
            self.digests = Digests(pipeline, info)
            self.packet_in = ControllerHeader(info, "packet_in")
            self.packet_out = ControllerHeader(info, "packet_out")
        self.ageing_tables = [table for table in tables.values() if table.shape.ages]
        self._handlers: dict[str | None, _Handlers] = {
            "action_profile_member": (profiles.write_member, profiles.read_members),
            "action_profile_group": (profiles.write_group, profiles.read_groups),
            "table_entry": (tables.write_entry, tables.read_entries),
            "direct_counter_entry": (tables.write_counter, tables.read_counters),
            "direct_meter_entry": (tables.write_meter, tables.read_meters),
            "counter_entry": (arrays.write_counter, arrays.read_counters),
            "meter_entry": (arrays.write_meter, arrays.read_meters),
            "register_entry": (arrays.write_register, arrays.read_registers),
            "value_set_entry": (arrays.write_value_set, arrays.read_value_sets),
            "packet_replication_engine_entry": (replication.write, replication.read),
            "digest_entry": (self.digests.write, self.digests.read),
        }

    def write(self, updates: Iterable[p4r.Update]) -> None:
        """Applies every update that it can, and then reports on each if any failed."""
        failures: dict[int, p4r.Error] = {}
        index = 0
        for index, update in enumerate(updates):
            try:
                if update.type not in (INSERT, MODIFY, DELETE):
                    raise invalid("an update is an INSERT, a MODIFY or a DELETE")
                (write, _), entry = self._dispatch(update.entity)
                write(update.type, entry)
            except RpcError as error:
                failures[index] = p4r.Error(canonical_code=error.code.value[0], message=error.message)
        if failures:
            details = [failures.get(place) or p4r.Error() for place in range(index + 1)]
            raise RpcError(StatusCode.UNKNOWN, next(iter(failures.values())).message, details)

    def read(self, wanted: Iterable[p4r.Entity]) -> p4r.ReadResponse:
        response = p4r.ReadResponse()
        out = response.entities
        for entity in wanted:
            (_, read), entry = self._dispatch(entity)
            read(entry, out)
        return response

    def _dispatch(self, entity: p4r.Entity) -> tuple[_Handlers, Any]:
        kind = entity.WhichOneof("entity")
        if kind is None:
            raise invalid("the entity is empty")
        if kind not in self._handlers:
            raise RpcError(StatusCode.UNIMPLEMENTED, f"{kind} is not supported")
        return self._handlers[kind], getattr(entity, kind)


def _bind_tables(pipeline: Pipeline, info: p4i.P4Info, tables: Tables, profiles: Profiles) -> None:
    actions = {action.preamble.id: action for action in info.actions}
    described = {profile.preamble.id: profile for profile in info.action_profiles}
    for item in also_in(pipeline.tables, info.tables):
        with within(f"table {item.preamble.name!r}"):
            table = tables[item.preamble.id] = TableEntries(pipeline, item, actions)
            key = item.implementation_id
            if (described[key].preamble.name if key else None) != table.shape.profile:
                raise PipelineError("the P4Info and the JSON differ on its action profile")
            if table.shape.profile and key not in profiles:
                words = pipeline.layout.profile_call_words(table.shape.profile)
                profiles[key] = Profile(pipeline.core, described[key], table.actions, words)
            table.profile = profiles.get(key)
