"""A small blocking P4Runtime client, with the same methods as `Device`, for the switch's own tools."""

import contextlib
import queue
import threading
from collections.abc import Iterator

import grpc

from fairlane_switch.errors import RpcError, SwitchError
from fairlane_switch.protos import p4r, p4r_grpc, rpc_status

_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.max_metadata_size", 1 << 24),
    ("grpc.enable_http_proxy", 0),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 100),
]


class Client:
    """It can read at once. To write, or to use the stream, it must `lead`."""

    def __init__(self, address: str, device_id: int, timeout: float = 10) -> None:
        self.device_id = device_id
        self.channel = grpc.insecure_channel(address, _OPTIONS)
        try:
            grpc.channel_ready_future(self.channel).result(timeout)
        except grpc.FutureTimeoutError:
            self.channel.close()
            raise SwitchError(f"no P4Runtime server answers at {address}") from None
        self._stub = p4r_grpc.P4RuntimeStub(self.channel)
        self._election_id: p4r.Uint128 | None = None
        self._requests: queue.SimpleQueue[p4r.StreamMessageRequest | None] = queue.SimpleQueue()
        self.messages: queue.SimpleQueue[p4r.StreamMessageResponse] = queue.SimpleQueue()

    def close(self) -> None:
        self._requests.put(None)
        self.channel.close()

    def lead(self, election_id: int = 1) -> bool:
        """Opens the stream, and says whether this client is now the primary."""
        self._election_id = p4r.Uint128(low=election_id)
        bid = p4r.MasterArbitrationUpdate(device_id=self.device_id, election_id=self._election_id)
        self.stream(p4r.StreamMessageRequest(arbitration=bid))
        responses = self._stub.StreamChannel(iter(self._requests.get, None))
        with _translated():
            answer = next(responses)
        threading.Thread(target=self._listen, args=[responses], daemon=True).start()
        return not answer.arbitration.status.code

    def set_pipeline(self, request: p4r.SetForwardingPipelineConfigRequest) -> None:
        request.MergeFrom(type(request)(device_id=self.device_id, election_id=self._election_id))
        with _translated():
            self._stub.SetForwardingPipelineConfig(request)

    def get_pipeline(
        self, request: p4r.GetForwardingPipelineConfigRequest
    ) -> p4r.GetForwardingPipelineConfigResponse:
        request.device_id = self.device_id
        with _translated():
            return self._stub.GetForwardingPipelineConfig(request)

    def write(self, request: p4r.WriteRequest) -> None:
        request.MergeFrom(p4r.WriteRequest(device_id=self.device_id, election_id=self._election_id))
        with _translated():
            self._stub.Write(request)

    def read(self, request: p4r.ReadRequest) -> p4r.ReadResponse:
        request.device_id, whole = self.device_id, p4r.ReadResponse()
        with _translated():
            for part in self._stub.Read(request):
                whole.MergeFrom(part)
        return whole

    def stream(self, request: p4r.StreamMessageRequest) -> None:
        self._requests.put(request)

    def poll(self) -> list[p4r.StreamMessageResponse]:
        return [self.messages.get() for _ in range(self.messages.qsize())]

    def _listen(self, responses: Iterator[p4r.StreamMessageResponse]) -> None:
        with contextlib.suppress(grpc.RpcError):
            for response in responses:
                self.messages.put(response)


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except grpc.RpcError as error:
        assert isinstance(error, grpc.Call)
        status = next(
            (value for key, value in error.trailing_metadata() or () if key.endswith("details-bin")), b""
        )
        details = [p4r.Error.FromString(item.value) for item in rpc_status.Status.FromString(status).details]
        raise RpcError(error.code(), error.details() or "", details) from None
