"""Serves a device's P4Runtime over gRPC, from one asyncio thread."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator, Iterator
from typing import Any, NoReturn

import grpc

from fairlane_switch.device import Device
from fairlane_switch.errors import RpcError
from fairlane_switch.p4runtime.arbitration import Arbiter, Controller
from fairlane_switch.ports import Ports
from fairlane_switch.protos import p4r, rpc_status

API_VERSION = "1.3.0"
ENTITIES_IN_A_RESPONSE = 4096  # well within gRPC's default limit on a message

Context = grpc.aio.ServicerContext[Any, Any]
log = logging.getLogger(__name__)


class P4RuntimeService:
    def __init__(self, device: Device, ports: Ports) -> None:
        self._device, self._ports = device, ports
        self._arbiter = Arbiter(device.device_id)
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_ns: int | None = None
        self._loop.add_reader(ports.events, self._on_events)

    def close(self) -> None:
        self._loop.remove_reader(self._ports.events)
        if self._timer:
            self._timer.cancel()

    async def Capabilities(
        self, request: p4r.CapabilitiesRequest, context: Context
    ) -> p4r.CapabilitiesResponse:
        return p4r.CapabilitiesResponse(p4runtime_api_version=API_VERSION)

    async def Write(self, request: p4r.WriteRequest, context: Context) -> p4r.WriteResponse:
        try:
            self._arbiter.check_writer(request)
            with self._present():
                self._device.write(request)
        except RpcError as error:
            await _abort(context, error)
        return p4r.WriteResponse()

    async def Read(self, request: p4r.ReadRequest, context: Context) -> None:
        try:
            self._arbiter.check_device(request.device_id)
            with self._present():
                response = self._device.read(request)
        except RpcError as error:
            await _abort(context, error)
        entities = response.entities
        if len(entities) <= ENTITIES_IN_A_RESPONSE:
            await context.write(response)
            return
        for start in range(0, len(entities), ENTITIES_IN_A_RESPONSE):
            await context.write(p4r.ReadResponse(entities=entities[start : start + ENTITIES_IN_A_RESPONSE]))

    async def SetForwardingPipelineConfig(
        self, request: p4r.SetForwardingPipelineConfigRequest, context: Context
    ) -> p4r.SetForwardingPipelineConfigResponse:
        try:
            self._arbiter.check_writer(request)
            await asyncio.to_thread(self._device.compile, request.config)
            self._arbiter.check_writer(request)
            with self._present():
                self._device.set_pipeline(request)
        except RpcError as error:
            log.error("pipeline refused: %s", error.message)
            await _abort(context, error)
        log.info("pipeline set")
        return p4r.SetForwardingPipelineConfigResponse()

    async def GetForwardingPipelineConfig(
        self, request: p4r.GetForwardingPipelineConfigRequest, context: Context
    ) -> p4r.GetForwardingPipelineConfigResponse:
        try:
            self._arbiter.check_device(request.device_id)
            return self._device.get_pipeline(request)
        except RpcError as error:
            await _abort(context, error)

    async def StreamChannel(
        self, requests: AsyncIterator[p4r.StreamMessageRequest], context: Context
    ) -> None:
        controller = Controller()
        listener = asyncio.create_task(self._listen(controller, requests))
        try:
            while (message := await controller.unsent.get()) is not None:
                if isinstance(message, RpcError):
                    await _abort(context, message)
                await context.write(message)
        except grpc.aio.InternalError:
            log.info("a controller went away in mid-message")
        finally:
            listener.cancel()
            self._arbiter.leave(controller)

    async def _listen(
        self, controller: Controller, requests: AsyncIterator[p4r.StreamMessageRequest]
    ) -> None:
        try:
            async for request in requests:
                if request.HasField("arbitration"):
                    self._arbiter.elect(controller, request.arbitration)
                elif controller is self._arbiter.primary:
                    self._take(controller, request)
        except RpcError as error:
            controller.unsent.put_nowait(error)
        finally:
            controller.unsent.put_nowait(None)

    def _take(self, controller: Controller, request: p4r.StreamMessageRequest) -> None:
        try:
            self._device.stream(request)
        except RpcError as error:
            report = p4r.StreamError(canonical_code=error.code.value[0], message=error.message)
            if request.HasField("packet"):
                report.packet_out.packet_out.CopyFrom(request.packet)
            controller.send(p4r.StreamMessageResponse(error=report))

    @contextlib.contextmanager
    def _present(self) -> Iterator[None]:
        """Gives the device the time, and afterwards sets the timer that it asks for."""
        self._device.now_ns = now_ns = self._ports.now_ns()
        try:
            yield
        finally:
            if (due_ns := self._device.next_timer_ns) != self._timer_ns:
                if self._timer:
                    self._timer.cancel()
                self._timer_ns = due_ns
                self._timer = (
                    None if due_ns is None else self._loop.call_later((due_ns - now_ns) / 1e9, self._on_timer)
                )

    def _on_timer(self) -> None:
        self._timer = self._timer_ns = None
        self._deliver()

    def _on_events(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.eventfd_read(self._ports.events)
        self._deliver()

    def _deliver(self) -> None:
        with self._present():
            messages = self._device.poll()
        if primary := self._arbiter.primary:
            for message in messages:
                primary.send(message)


async def _abort(context: Context, error: RpcError) -> NoReturn:
    status = rpc_status.Status(code=error.code.value[0], message=error.message[:1000])
    for detail in error.details:
        status.details.add().Pack(detail)
    trailers = (("grpc-status-details-bin", status.SerializeToString()),) if error.details else ()
    await context.abort(error.code, status.message, trailers)
