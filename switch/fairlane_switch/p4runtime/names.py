"""Builds P4Runtime messages from the names in a P4Info, for the switch's own tools."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from google.protobuf import text_format
from google.protobuf.message import DecodeError

from fairlane_switch.errors import SwitchError
from fairlane_switch.files import as_text, read_file
from fairlane_switch.p4runtime.common import INSERT, D, encode
from fairlane_switch.p4runtime.matches import MatchCodec
from fairlane_switch.protos import p4i, p4r

T = TypeVar("T")


def read_config(json: Path, p4info: Path) -> p4r.ForwardingPipelineConfig:
    """The P4Info may be text or binary."""
    config, content = p4r.ForwardingPipelineConfig(p4_device_config=read_file(json)), read_file(p4info)
    try:
        config.p4info.ParseFromString(content)
    except DecodeError:
        try:
            config.p4info.Clear()
            text_format.Parse(as_text(content), config.p4info, allow_unknown_field=True)
        except text_format.ParseError as error:
            raise SwitchError(f"{p4info} is not a P4Info: {error}") from None
    return config


def commit(config: p4r.ForwardingPipelineConfig) -> p4r.SetForwardingPipelineConfigRequest:
    request = p4r.SetForwardingPipelineConfigRequest
    return request(action=request.VERIFY_AND_COMMIT, config=config)


def updates(*entities: p4r.Entity, kind: "p4r.Update.Type.ValueType" = INSERT) -> p4r.WriteRequest:
    return p4r.WriteRequest(updates=[p4r.Update(type=kind, entity=entity) for entity in entities])


def by_name(objects: Mapping[str, T], name: str) -> T:
    """Any unambiguous tail of a dotted name will do."""
    found = [name] if name in objects else [full for full in objects if full.endswith(f".{name}")]
    if len(found) != 1:
        raise SwitchError(
            f"{name!r} is {'ambiguous' if found else 'unknown'}; there are: {', '.join(objects)}"
        )
    return objects[found[0]]


def find(objects: Iterable[D], name: str) -> D:
    return by_name({item.preamble.name: item for item in objects}, name)


def table_entry(
    info: p4i.P4Info,
    table: str,
    match: Mapping[str, int | tuple[int, int]] | None,
    action: str | None = None,
    arguments: Mapping[str, int] | None = None,
    priority: int = 0,
) -> p4r.Entity:
    """A match is a value, a value and a mask, or a range's ends. `None` means the default entry."""
    described = find(info.tables, table)
    entry = p4r.TableEntry(table_id=described.preamble.id, priority=priority, is_default_action=match is None)
    fields = {field.name: field for field in described.match_fields}
    for name, wanted in (match or {}).items():
        field = by_name(fields, name)
        ones = (1 << field.bitwidth) - 1
        if isinstance(wanted, int):
            wanted = wanted, wanted if field.match_type == p4i.MatchField.RANGE else ones
        entry.match.extend(MatchCodec([field]).encode([wanted]))
    if action:
        allowed = {reference.id for reference in described.action_refs}
        called = find((item for item in info.actions if item.preamble.id in allowed), action)
        entry.action.action.action_id = called.preamble.id
        parameters = {parameter.name: parameter.id for parameter in called.params}
        for name, value in (arguments or {}).items():
            entry.action.action.params.add(param_id=by_name(parameters, name), value=encode(value))
    return p4r.Entity(table_entry=entry)
