"""The frames of a generated flow. The engine stamps their last 18 bytes, so they have no L4 checksum."""

import dpkt

from fairlane.model.network import Network
from fairlane_lab.traffic.plan import Flow

_STAMP = 18
_ECT = 2
_SMALLEST_TCP_FRAME = 200
_ETHERNET_HEADER = 14


def ports_offset(flow: Flow) -> int:
    return _ETHERNET_HEADER + (20 if flow.src_ip.version == 4 else 40)


def data_frame(network: Network, flow: Flow) -> bytes:
    traffic = flow.traffic
    size = max(traffic.frame_size, _SMALLEST_TCP_FRAME if traffic.protocol == "tcp" else 0)
    return _frame(network, flow, size, traffic.tos | (_ECT if traffic.ecn else 0), direction=1)


def acknowledgement(network: Network, flow: Flow) -> bytes:
    return _frame(network, flow, 0, 0, direction=-1) if flow.traffic.protocol == "tcp" else b""


def _frame(network: Network, flow: Flow, size: int, tos: int, direction: int) -> bytes:
    hosts = (flow.traffic.src, flow.traffic.dst)[::direction]
    src_mac, dst_mac = (bytes.fromhex(network.hosts[name].mac_address.replace(":", "")) for name in hosts)
    src, dst = (flow.src_ip.packed, flow.dst_ip.packed)[::direction]
    sport, dport = (flow.src_port, flow.dst_port)[::direction]
    length = size - ports_offset(flow)
    if flow.traffic.protocol == "tcp":
        protocol, length = dpkt.ip.IP_PROTO_TCP, max(length, 20 + _STAMP)
        header = dpkt.tcp.TCP(sport=sport, dport=dport, seq=0, flags=dpkt.tcp.TH_ACK)
    else:
        protocol, length = dpkt.ip.IP_PROTO_UDP, max(length, 8 + _STAMP)
        header = dpkt.udp.UDP(sport=sport, dport=dport, ulen=length)
    segment = bytes(header).ljust(length, b"\0")
    if flow.src_ip.version == 4:
        packet = dpkt.ip.IP(src=src, dst=dst, p=protocol, tos=tos, data=segment)
        return dst_mac + src_mac + b"\x08\x00" + bytes(packet)
    packet = dpkt.ip6.IP6(src=src, dst=dst, nxt=protocol, hlim=64, plen=length, fc=tos)
    return dst_mac + src_mac + b"\x86\xdd" + bytes(packet.pack_hdr()) + segment
