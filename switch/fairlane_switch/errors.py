"""Errors that the switch reports to its user or to a P4Runtime client."""

from collections.abc import Sequence

from grpc import StatusCode

from fairlane_switch.protos import p4r


class SwitchError(Exception):
    """Something that the user can put right. Commands print it and exit with status 2."""


class PipelineError(SwitchError):
    """A pipeline that is malformed, or that uses something unsupported."""


class RpcError(Exception):
    """A failed P4Runtime call. After a failed write, `details` has one error for each update."""

    def __init__(self, code: StatusCode, message: str = "", details: Sequence[p4r.Error] = ()) -> None:
        super().__init__(message or code.name)
        self.code = code
        self.message = message
        self.details = details
