"""Which of the connected controllers is the primary. As in PI, it is the one with the highest election id."""

import asyncio

from grpc import StatusCode

from fairlane_switch.errors import RpcError
from fairlane_switch.protos import p4r

MAX_CONTROLLERS = 16
MAX_UNSENT = 4096


class Controller:
    """One stream. What it is too slow to take is dropped, except for news of arbitration."""

    def __init__(self) -> None:
        self.election_id: int | None = None
        self.unsent: asyncio.Queue[p4r.StreamMessageResponse | RpcError | None] = asyncio.Queue()

    def send(self, message: p4r.StreamMessageResponse) -> None:
        if self.unsent.qsize() < MAX_UNSENT * (2 if message.HasField("arbitration") else 1):
            self.unsent.put_nowait(message)


class Arbiter:
    def __init__(self, device_id: int) -> None:
        self._device_id = device_id
        self._controllers: dict[int, Controller] = {}
        self.primary: Controller | None = None

    def elect(self, controller: Controller, update: p4r.MasterArbitrationUpdate) -> None:
        if controller.election_id is not None and update.device_id != self._device_id:
            raise RpcError(StatusCode.FAILED_PRECONDITION, "a stream cannot change its device")
        self.check_device(update.device_id)
        election_id = _number(update.election_id)
        if self._controllers.get(election_id, controller) is not controller:
            raise RpcError(StatusCode.INVALID_ARGUMENT, f"election id {election_id} is in use")
        if controller.election_id is not None:
            del self._controllers[controller.election_id]
        elif len(self._controllers) >= MAX_CONTROLLERS:
            raise RpcError(StatusCode.RESOURCE_EXHAUSTED, f"{MAX_CONTROLLERS} controllers are connected")
        controller.election_id, self._controllers[election_id] = election_id, controller
        if not self._choose():
            self._tell(controller)

    def leave(self, controller: Controller) -> None:
        if controller.election_id is not None:
            del self._controllers[controller.election_id]
            controller.election_id = None
            self._choose()

    def check_device(self, device_id: int) -> None:
        if device_id != self._device_id:
            raise RpcError(StatusCode.NOT_FOUND, f"this is device {self._device_id}, not {device_id}")

    def check_writer(self, request: p4r.WriteRequest | p4r.SetForwardingPipelineConfigRequest) -> None:
        """While no controller is connected, PI lets anyone write who gives no election id."""
        self.check_device(request.device_id)
        given = _number(request.election_id) if self.primary or request.HasField("election_id") else None
        if given != (self.primary and self.primary.election_id):
            raise RpcError(StatusCode.PERMISSION_DENIED, "only the primary controller may write")

    def _choose(self) -> bool:
        before, self.primary = self.primary, self._controllers.get(max(self._controllers, default=0))
        if self.primary is not before:
            for controller in self._controllers.values():
                self._tell(controller)
        return self.primary is not before

    def _tell(self, controller: Controller) -> None:
        message = p4r.StreamMessageResponse()
        news, leads = message.arbitration, controller is self.primary
        news.device_id = self._device_id
        news.election_id.high, news.election_id.low = divmod(max(self._controllers), 2**64)
        news.status.code = (StatusCode.OK if leads else StatusCode.ALREADY_EXISTS).value[0]
        news.status.message = "Is primary" if leads else "Is backup"
        controller.send(message)


def _number(election_id: p4r.Uint128) -> int:
    return election_id.high << 64 | election_id.low
