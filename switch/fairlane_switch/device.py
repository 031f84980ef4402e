"""A whole switch with no transport and no clock: P4Runtime messages in, frames and messages out.

device = Device(cpu_port=255)
device.set_pipeline(request)
device.write(updates)
device.now_ns += 1000
for port, frame in device.process(1, frame): ...
"""

import contextlib
import ctypes
import weakref
from collections.abc import Callable, Iterator

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet
from grpc import StatusCode

from fairlane_switch.core import EVENT_DIGEST, EVENT_PACKET, NO_PORT, Core, Transmit
from fairlane_switch.errors import PipelineError, RpcError, SwitchError
from fairlane_switch.p4runtime.common import invalid
from fairlane_switch.p4runtime.entities import EntityStore
from fairlane_switch.p4runtime.snapshot import snapshot
from fairlane_switch.pipeline import CompiledPipeline, Pipeline, read_pipeline
from fairlane_switch.protos import p4r
from fairlane_switch.tracing import Tracer

_Set = p4r.SetForwardingPipelineConfigRequest
_Get = p4r.GetForwardingPipelineConfigRequest


class Device:
    """With `trace`, every packet's steps are described to it, a line at a time, when the device is polled."""

    def __init__(
        self,
        device_id: int = 1,
        cpu_port: int | None = 255,
        drop_port: int = 511,
        seed: int = 0,
        *,
        priority_queues: int = 1,
        queue_rate: float | None = None,
        queue_depth: int = 64,
        trace: Callable[[str], None] | None = None,
    ) -> None:
        self.device_id, self._trace = device_id, trace
        self.core = Core()
        self.address = self.core.address
        self._fields = fields = self.core.fields
        fields.cpu_port, fields.drop_port = NO_PORT if cpu_port is None else cpu_port, drop_port
        fields.random, fields.priorities, fields.queue_capacity = seed % 2**64, priority_queues, queue_depth
        fields.queue_interval_ns = max(1, round(1e9 / queue_rate)) if queue_rate else 0
        self._close = weakref.finalize(self, self.core.close)
        self._close.atexit = False
        self._config = p4r.ForwardingPipelineConfig()
        self._entities: EntityStore | None = None  # of the saved pipeline, which runs once it is committed
        self._running: EntityStore | None = None
        self._pipeline: Pipeline | None = None
        self._tracer: Tracer | None = None
        self._held: list[p4r.StreamMessageResponse] = []

    @property
    def now_ns(self) -> int:
        return int(self._fields.now_ns)

    @now_ns.setter
    def now_ns(self, value: int) -> None:
        if self.core.address:
            self.core.library.fl_set_time(self.address, value)

    @property
    def pipeline(self) -> Pipeline:
        if self._pipeline is None:
            raise RpcError(StatusCode.FAILED_PRECONDITION, "no forwarding pipeline config is set")
        return self._pipeline

    def close(self) -> None:
        self._close()
        self._entities = self._running = self._pipeline = None
        self._fields = self.core.fields

    def load(self, source: bytes) -> None:
        """Runs BMv2 JSON with no P4Info, and so with only the entries that are in it."""
        self._run(Pipeline(self.core, read_pipeline(source)))
        self._entities = self._running = None

    def compile(self, config: p4r.ForwardingPipelineConfig) -> CompiledPipeline | None:
        """The slow part of setting a pipeline. It changes nothing, so another thread may do it first."""
        if not config.p4_device_config:
            return None
        with _refusal():
            compiled = read_pipeline(_json_in(config.p4_device_config))
            compiled.code(tracing=self._trace is not None)
            return compiled

    def set_pipeline(self, request: p4r.SetForwardingPipelineConfigRequest) -> None:
        action = request.action
        if action == _Set.COMMIT:
            if self._entities is self._running:
                raise RpcError(StatusCode.FAILED_PRECONDITION, "no pipeline has been saved")
        elif action in (_Set.VERIFY, _Set.VERIFY_AND_SAVE, _Set.VERIFY_AND_COMMIT, _Set.RECONCILE_AND_COMMIT):
            entities = self._bind(request.config)
            if action == _Set.RECONCILE_AND_COMMIT and (old := self._entities):
                try:
                    entities.write(snapshot(self._config.p4info, lambda wanted: old.read(wanted).entities))
                except RpcError as error:
                    raise invalid(f"the present entries do not fit the new pipeline: {error}") from None
            if action == _Set.VERIFY:
                return
            self._entities = entities
            self._config = p4r.ForwardingPipelineConfig.FromString(request.config.SerializeToString())
        else:
            raise invalid("the request has no action")
        if action != _Set.VERIFY_AND_SAVE:
            self._run(self._store().pipeline)
            self._running = self._entities

    def get_pipeline(
        self, request: p4r.GetForwardingPipelineConfigRequest
    ) -> p4r.GetForwardingPipelineConfigResponse:
        self._store()
        response, wanted = p4r.GetForwardingPipelineConfigResponse(), request.response_type
        if wanted not in _Get.ResponseType.values():
            raise invalid(f"there is no response type {wanted}")
        response.config.SetInParent()
        if self._config.HasField("cookie"):
            response.config.cookie.CopyFrom(self._config.cookie)
        if wanted in (_Get.ALL, _Get.P4INFO_AND_COOKIE):
            response.config.p4info.CopyFrom(self._config.p4info)
        if wanted in (_Get.ALL, _Get.DEVICE_CONFIG_AND_COOKIE):
            response.config.p4_device_config = self._config.p4_device_config
        return response

    def write(self, request: p4r.WriteRequest) -> None:
        if request.atomicity != p4r.WriteRequest.CONTINUE_ON_ERROR:
            raise RpcError(StatusCode.UNIMPLEMENTED, "batches are not atomic")
        self._store().write(request.updates)

    def read(self, request: p4r.ReadRequest) -> p4r.ReadResponse:
        return self._store().read(request.entities)

    def stream(self, request: p4r.StreamMessageRequest) -> None:
        """Takes a packet-out or the acknowledgement of a digest."""
        entities = self._running or self._store()
        if request.HasField("packet"):
            frame = entities.packet_out.frame(request.packet)
            if self._fields.cpu_port == NO_PORT:
                raise RpcError(StatusCode.FAILED_PRECONDITION, "the switch was started without --cpu-port")
            self.core.library.fl_inject(self.core.address, self._fields.cpu_port, frame, len(frame))
        elif request.HasField("digest_ack"):
            entities.digests[request.digest_ack.digest_id].acknowledge(request.digest_ack.list_id)
        else:
            raise invalid("expected a packet-out or a digest acknowledgement")

    def poll(self) -> list[p4r.StreamMessageResponse]:
        """The packet-ins, digests and idle timeouts that are due."""
        out, self._held = self._held, []
        running = self._running
        if self._fields.pending:
            for kind, subject, content in self.core.events():
                if kind == EVENT_PACKET:
                    if running:
                        running.packet_in.report(content, out)
                elif kind == EVENT_DIGEST:
                    if running and subject in running.digests.by_number:
                        running.digests.by_number[subject].add(content, out)
                elif self._tracer:
                    self._tracer.step(kind, subject, content)
        if running:
            now_ns = self.now_ns
            for digest in running.digests.values():
                if digest.due_ns is not None and digest.due_ns <= now_ns:
                    digest.send(out)
            for table in running.ageing_tables:
                if (table.ageing.next_sweep_ns or now_ns + 1) <= now_ns:
                    table.report_idle(out)
        return out

    @property
    def next_timer_ns(self) -> int | None:
        """When `poll` will next have something to say, if no packet arrives."""
        if self._running is None:
            return None
        times = [digest.due_ns for digest in self._running.digests.values()]
        times += [table.ageing.next_sweep_ns for table in self._running.ageing_tables]
        return min((time for time in times if time is not None), default=None)

    def process(self, port: int, frame: bytes) -> list[tuple[int, bytes]]:
        """Takes one frame through the pipeline now, and returns what comes out, with its ports."""
        with self.capture() as sent:
            self.core.library.fl_inject(self.core.address, port, frame, len(frame))
        return sent

    @contextlib.contextmanager
    def capture(self) -> Iterator[list[tuple[int, bytes]]]:
        """Collects the frames that are sent meanwhile, by packet-outs too, and those due from queues."""
        sent: list[tuple[int, bytes]] = []
        collect = Transmit(lambda _, port, frame, size: sent.append((port, ctypes.string_at(frame, size))))
        before, self._fields.transmit = self._fields.transmit, ctypes.cast(collect, ctypes.c_void_p).value
        try:
            yield sent
            self.core.library.fl_serve_queues(self.core.address)
        finally:
            self._fields.transmit = before

    def trace(self, port: int, frame: bytes) -> list[str]:
        """Takes one frame through the pipeline now, and says what it met."""
        lines: list[str] = []
        self._held = self.poll()
        usual, self._tracer = self._tracer, Tracer(self.pipeline, lines.append)
        self.pipeline.attach(tracing=True)
        try:
            self.process(port, frame)
            self._held = self.poll()
            self._fields.pending = bool(self._held)
        finally:
            self._tracer = usual
            self.pipeline.attach(tracing=usual is not None)
        return lines

    def _store(self) -> EntityStore:
        if self._entities is None:
            raise RpcError(StatusCode.FAILED_PRECONDITION, "no forwarding pipeline config is set")
        return self._entities

    def _bind(self, config: p4r.ForwardingPipelineConfig) -> EntityStore:
        # With no JSON, the P4Info describes the pipeline that was named on the command line.
        compiled = self.compile(config) or (self._pipeline and self._pipeline.compiled)
        if not compiled:
            raise invalid("p4_device_config must hold p4c-bm2-ss's JSON")
        with _refusal():
            info = p4r.ForwardingPipelineConfig.FromString(config.SerializeToString()).p4info
            return EntityStore(Pipeline(self.core, compiled), info)

    def _run(self, pipeline: Pipeline) -> None:
        pipeline.attach(tracing=self._trace is not None)
        self._pipeline = pipeline
        self._tracer = Tracer(pipeline, self._trace) if self._trace else None


@contextlib.contextmanager
def _refusal() -> Iterator[None]:
    try:
        yield
    except SwitchError as error:
        code = StatusCode.INVALID_ARGUMENT if isinstance(error, PipelineError) else StatusCode.INTERNAL
        raise RpcError(code, str(error)) from error


def _json_in(device_config: bytes) -> bytes:
    """The P4 tutorials wrap the JSON in PI's old P4DeviceConfig message, as field 3."""
    if device_config[:1] not in b"\x08\x12\x1a":
        return device_config
    try:
        unknown = UnknownFieldSet(Empty.FromString(device_config))
    except DecodeError:
        return device_config
    fields = (unknown[index] for index in range(len(unknown)))
    return next((field.data for field in fields if (field.field_number, field.wire_type) == (3, 2)), b"")
