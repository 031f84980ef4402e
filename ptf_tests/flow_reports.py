"""Reads flow state for tests, through the reports that the pipeline pushes and the controller can pull."""

import struct
import zlib

from harness import CLIENT, P4, SERVER, PipelineTest
from runtime import address


def flow_hash(sport, *, src=CLIENT, dst=SERVER, dport=2000, in_port=1):
    """Where an IPv4 UDP flow belongs, as (set, tag)."""
    rest = struct.pack("!BBHBBHH", 0, in_port, 4 << 12, 0, P4.PROTOCOL_UDP, sport, dport)
    crc = zlib.crc32(address(src).to_bytes(16) + address(dst).to_bytes(16) + rest)
    return crc % 2**P4.FLOW_SET_BITS, crc >> 17


class FlowStateTest(PipelineTest):
    """The server is behind port 2. Flows neither expire nor report by themselves unless a test says so."""

    def setUp(self):
        super().setUp()
        self.server_route = self.route(SERVER, 2, rule=1)
        self.configure(flow_timeout=10**9, report_interval=10**9)
        self.switch.enable_digest("flow_report_t")

    def report(self):
        """The next one, with its packed fields taken apart."""
        report = self.switch.next_digest()
        family_and_vlan, report.tos, report.protocol, report.sport, report.dport = struct.unpack(
            "!2xHBBHH", report.rest.to_bytes(10)
        )
        report.family, report.vlan = divmod(family_and_vlan, 1 << 12)
        report.verdict, report.port = report.decision.to_bytes(9)[:2]
        return report

    def open_flow(self, frame, in_port=1):
        """Sends a flow's first packet to the server, and returns the report of its new state."""
        self.assert_forwarded(in_port, frame, 2)
        report = self.report()
        self.assertEqual((report.reason, report.packets), (P4.REASON_NEW_FLOW, 1))
        return report

    def pull(self, slot):
        """Fails if some other report was pushed since the last that was read."""
        self.switch.packet_out(bytes(60), mode=P4.SEND_PULL, slot=slot)
        report = self.report()
        self.assertEqual((report.reason, report.slot), (P4.REASON_PULLED, slot))
        return report
