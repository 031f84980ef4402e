"""Sends or shows TCP segments that have a tenant id before their ports. See offset-rules.yaml."""

import socket
import struct
import sys

HEADER = struct.Struct("!IHH16x")


def main() -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_TCP) as raw:
        match sys.argv[1:]:
            case ["send", address, tenant, port]:
                raw.sendto(HEADER.pack(int(tenant), 40000, int(port)), (address, 0))
            case ["receive"]:
                packet, (source, _) = raw.recvfrom(2048)
                tenant_id, _, dst_port = HEADER.unpack_from(packet, 4 * (packet[0] & 15))
                print(f"from {source}: tenant {tenant_id}, port {dst_port}")
            case _:
                sys.exit("usage: tenant_segments.py send ADDRESS TENANT PORT | receive")


if __name__ == "__main__":
    main()
