"""finsy's P4Runtime protobufs, without the rest of finsy, which would double a switch's start time.

Protobuf keeps one class for each message, so these are the same classes that `finsy.proto` has.
"""

import importlib
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING

__all__ = ["p4d", "p4i", "p4r", "p4r_grpc", "p4t", "rpc_status"]

if TYPE_CHECKING:
    from finsy.proto import p4d, p4i, p4r, p4r_grpc, p4t, rpc_status
else:
    _package = importlib.machinery.ModuleSpec("_finsy_proto", None, is_package=True)
    _package.submodule_search_locations = [
        str(Path(importlib.util.find_spec("finsy").origin).parent / "proto")
    ]
    sys.modules[_package.name] = importlib.util.module_from_spec(_package)
    p4d = importlib.import_module("_finsy_proto.p4.v1.p4data_pb2")
    p4i = importlib.import_module("_finsy_proto.p4.config.v1.p4info_pb2")
    p4r = importlib.import_module("_finsy_proto.p4.v1.p4runtime_pb2")
    p4r_grpc = importlib.import_module("_finsy_proto.p4.v1.p4runtime_pb2_grpc")
    p4t = importlib.import_module("_finsy_proto.p4.config.v1.p4types_pb2")
    rpc_status = importlib.import_module("_finsy_proto.google.rpc.status_pb2")
