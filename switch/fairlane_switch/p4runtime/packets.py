"""Packet-in and packet-out: converts between their metadata and the header that carries it."""

from fairlane_switch.p4runtime.common import decode, encode, invalid
from fairlane_switch.protos import p4i, p4r


class ControllerHeader:
    def __init__(self, info: p4i.P4Info, name: str) -> None:
        described = (header for header in info.controller_packet_metadata if header.preamble.name == name)
        fields = next(described, p4i.ControllerPacketMetadata()).metadata
        self._size = (sum(field.bitwidth for field in fields) + 7) // 8
        self._fields: dict[int, tuple[int, int]] = {}
        position = 8 * self._size
        for field in fields:
            position -= field.bitwidth
            self._fields[field.id] = position, field.bitwidth

    def frame(self, packet: p4r.PacketOut) -> bytes:
        header = 0
        for item in packet.metadata:
            if item.metadata_id not in self._fields:
                raise invalid(f"a packet-out has no metadata with id {item.metadata_id}")
            position, bits = self._fields[item.metadata_id]
            header |= decode(item.value, bits) << position
        return header.to_bytes(self._size) + packet.payload

    def report(self, frame: bytes, out: list[p4r.StreamMessageResponse]) -> None:
        if len(frame) < self._size:
            return
        response, header = p4r.StreamMessageResponse(), int.from_bytes(frame[: self._size])
        packet = response.packet
        packet.payload = frame[self._size :]
        for key, (position, bits) in self._fields.items():
            packet.metadata.add(metadata_id=key, value=encode(header >> position & (1 << bits) - 1))
        out.append(response)
