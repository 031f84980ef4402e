"""Bulk TCP connections. The kernel does the work, so one Python thread keeps them all fed and drained.

Received bytes are those that the application read, in order, counted as the frames that carried them.
"""

import selectors
import socket
import struct
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from fairlane.model.errors import FairlaneError
from fairlane_lab.live.namespaces import set_sysctl
from fairlane_lab.measurement import BIN_SECONDS, FlowResult
from fairlane_lab.traffic.plan import Flow
from fairlane_lab.traffic.sockets import HostSockets, bind

_CHUNK = bytes(1 << 17)
_SMALLEST_FRAME = 200
_TIMESTAMP_OPTION = 12
_SO_MAX_PACING_RATE = 47
_SEGMENTS_SENT = struct.Struct("156xI")  # tcpi_data_segs_out in struct tcp_info
_RETRANSMISSIONS = struct.Struct("100xI")  # tcpi_total_retrans
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)  # what is still queued must not spill into the next run


class _Connection:
    def __init__(self, flow: Flow, bins: int, sockets: HostSockets) -> None:
        traffic = flow.traffic
        self.flow = flow
        self.frame_size = max(traffic.frame_size, _SMALLEST_FRAME)
        self.payload = self.frame_size - (54 if flow.src_ip.version == 4 else 74) - _TIMESTAMP_OPTION
        self.sent, self.received = np.zeros(bins, np.int64), np.zeros(bins, np.int64)
        self.segments = self.retransmissions = 0
        self.longest_gap = 0.0
        self.last_read: float | None = None
        self.connected = False
        self.socket = sockets.open(traffic.src, flow.src_ip, socket.SOCK_STREAM)
        bind(self.socket, traffic.src, flow.src_ip, flow.src_port)
        option = self.socket.setsockopt
        try:
            option(socket.IPPROTO_TCP, socket.TCP_CONGESTION, traffic.congestion_control.encode())
        except OSError:
            raise FairlaneError(
                f"this kernel has no congestion control named {traffic.congestion_control!r}",
                hint="`sysctl net.ipv4.tcp_available_congestion_control` lists those it has",
            ) from None
        option(socket.IPPROTO_TCP, socket.TCP_MAXSEG, self.payload + _TIMESTAMP_OPTION)
        option(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        if flow.src_ip.version == 4:
            option(socket.IPPROTO_IP, socket.IP_TOS, traffic.tos)
        else:
            option(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, traffic.tos)
        if traffic.rate:
            pace = max(1, round(traffic.rate / 8 * self.payload / self.frame_size))
            option(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, struct.pack("Q", pace))

    def count_sent(self, at_bin: int) -> None:
        info = self.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _SEGMENTS_SENT.size)
        (segments,), (self.retransmissions,) = _SEGMENTS_SENT.unpack(info), _RETRANSMISSIONS.unpack_from(info)
        self.sent[at_bin] += (segments - self.segments) * self.frame_size
        self.segments = segments

    def count_received(self, length: int, now: float) -> None:
        if (at_bin := int(now / BIN_SECONDS)) < len(self.received):
            self.received[at_bin] += round(length * self.frame_size / self.payload)
        if self.last_read is not None:
            self.longest_gap = max(self.longest_gap, now - self.last_read)
        self.last_read = now


class TcpFlows:
    def __init__(self, flows: Sequence[Flow], bins: int, sockets: HostSockets) -> None:
        self._sockets, self._bins = sockets, bins
        self._selector = sockets.enter_context(selectors.DefaultSelector())
        self._connections = [_Connection(flow, bins, sockets) for flow in flows]
        self._by_ends = {
            (str(c.flow.src_ip), c.flow.src_port, str(c.flow.dst_ip), c.flow.dst_port): c
            for c in self._connections
        }
        for address, port in {(flow.dst_ip, flow.dst_port) for flow in flows}:
            for listener in sockets.open_sinks(address, port, socket.SOCK_STREAM):
                listener.listen(len(flows))
                self._selector.register(listener, selectors.EVENT_READ, partial(self._accept, listener))
        self._epoch = 0.0
        self._stopped = False
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def start(self, epoch: float) -> None:
        self._epoch = epoch
        self._thread.start()

    def stop_sending(self) -> None:
        self._stopped = True

    def wait_for_stragglers(self, patience: float) -> None:
        self._thread.join()

    def close(self) -> None:
        self._stopped = True
        self._thread.join()

    def results(self, bins: int) -> list[FlowResult]:
        return [
            FlowResult(
                sent=c.sent[:bins],
                received=c.received[:bins],
                sent_packets=c.segments,
                received_packets=max(0, c.segments - c.retransmissions),
                traffic=c.flow.traffic,
                index=c.flow.index,
                longest_gap=c.longest_gap,
            )
            for c in self._connections
        ]

    def _serve(self) -> None:
        sampled = -1
        while not self._stopped and (at_bin := int(self._now() / BIN_SECONDS)) < self._bins:
            if at_bin > sampled:
                sampled = at_bin
                for connection in self._connections:
                    self._advance(connection, at_bin)
            for key, _ in self._selector.select(BIN_SECONDS / 2):
                key.data()
        for connection in self._connections:
            connection.socket.close()

    def _now(self) -> float:
        return max(0.0, time.monotonic() - self._epoch)

    def _advance(self, connection: _Connection, at_bin: int) -> None:
        flow, sender, now = connection.flow, connection.socket, at_bin * BIN_SECONDS
        if now < flow.traffic.start or sender.fileno() < 0:
            return
        if not connection.connected:
            connection.connected = True
            with self._sockets.inside(flow.traffic.src):
                set_sysctl("ipv4/tcp_ecn", 1 if flow.traffic.ecn else 2)  # 2: only if the other side asks
            sender.connect_ex((str(flow.dst_ip), flow.dst_port))
            self._selector.register(sender, selectors.EVENT_WRITE, partial(self._feed, sender))
        connection.count_sent(at_bin)
        if flow.traffic.stop is not None and now >= flow.traffic.stop:
            self._finish(sender)

    def _feed(self, sender: socket.socket) -> None:
        try:
            sender.send(_CHUNK)
        except BlockingIOError:
            pass
        except OSError:
            self._finish(sender)

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            receiver, peer = listener.accept()
            self._sockets.enter_context(receiver).setblocking(False)
            if connection := self._by_ends.get(peer[:2] + receiver.getsockname()[:2]):
                self._selector.register(
                    receiver, selectors.EVENT_READ, partial(self._drain, receiver, connection)
                )

    def _drain(self, receiver: socket.socket, connection: _Connection) -> None:
        try:
            if length := len(receiver.recv(1 << 18)):
                connection.count_received(length, self._now())
            else:
                self._finish(receiver)
        except BlockingIOError:
            pass
        except OSError:
            self._finish(receiver)

    def _finish(self, end: socket.socket) -> None:
        self._selector.unregister(end)
        end.close()
