"""Converts between P4Runtime's actions and the calls that a table holds."""

from collections.abc import Mapping

from grpc import StatusCode

from fairlane_switch.compiler.tables import TableShape
from fairlane_switch.compiler.values import words_for
from fairlane_switch.errors import PipelineError, RpcError
from fairlane_switch.p4runtime.common import decode, encode, invalid
from fairlane_switch.protos import p4i, p4r


class ActionCodec:
    """The actions of one table."""

    def __init__(self, info: p4i.Table, actions: Mapping[int, p4i.Action], shape: TableShape) -> None:
        self._actions: dict[int, tuple[int, int, dict[int, tuple[int, int]]]] = {}
        self._ids: dict[int, int] = {}
        for reference in info.action_refs:
            described = actions[reference.id]
            action = shape.actions[described.preamble.name]
            if [parameter.bitwidth for parameter in described.params] != list(action.parameters.values()):
                raise PipelineError(f"the P4Info and the JSON differ on the parameters of {action.name!r}")
            parameters, position = {}, 64
            for parameter in described.params:
                parameters[parameter.id] = position, parameter.bitwidth
                position += 64 * words_for(parameter.bitwidth)
            self._actions[reference.id] = action.number, reference.scope, parameters
            self._ids[action.number] = reference.id

    def decode(self, action: p4r.Action, *, as_default: bool = False) -> int:
        if (known := self._actions.get(action.action_id)) is None:
            raise invalid(f"the table has no action with id {action.action_id}")
        call, scope, parameters = known
        if scope == (p4i.ActionRef.TABLE_ONLY if as_default else p4i.ActionRef.DEFAULT_ONLY):
            message = "cannot be the default" if as_default else "can only be the default"
            raise RpcError(StatusCode.PERMISSION_DENIED, f"action {action.action_id} {message}")
        missing = parameters.copy()
        for parameter in action.params:
            if (place := missing.pop(parameter.param_id, None)) is None:
                raise invalid(f"parameter {parameter.param_id} is unknown, or is given twice")
            call |= decode(parameter.value, place[1]) << place[0]
        if missing:
            raise invalid(f"action {action.action_id} lacks parameter {min(missing)}")
        return call

    def encode(self, call: int, action: p4r.Action) -> None:
        if (action_id := self._ids.get(call % 2**64)) is not None:
            action.action_id = action_id
            for parameter_id, (position, bits) in self._actions[action_id][2].items():
                action.params.add(param_id=parameter_id, value=encode(call >> position & (1 << bits) - 1))
