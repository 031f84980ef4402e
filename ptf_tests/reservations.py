"""Reserved routes, the paths of elephants, and link probes."""

from harness import CLIENT, P4, SERVER, PipelineTest, udp

PAIR = {"src": CLIENT, "dst": SERVER, "tos": 128, "in_port": 1}


def in_qos_class(frame):
    return bytes(frame)[:6] + P4.QOS_MAC.to_bytes(6) + bytes(frame)[12:]


class OnlyAdmittedTrafficEntersTheQosClass(PipelineTest):
    def runTest(self):
        self.route(SERVER, 2)
        self.switch.insert("reserved_routes", PAIR, "admit", port=3, failover=0, rule=5, profile=0)
        for frame in (udp(tos=128), udp(tos=129, sport=7), udp(tos=128, vlan=9)):
            self.assert_forwarded(1, frame, 3, in_qos_class(frame))
        self.assert_forwarded(1, udp(tos=64), 2)
        self.assert_forwarded(4, udp(tos=128), 2)  # another host that claims the address
        self.assertEqual(self.switch.counter("rule_activity", 5).packet_count, 3)


class ALaterSwitchAdmitsOnlyWhatTheFirstHasMarked(PipelineTest):
    def runTest(self):
        self.switch.insert("port_roles", {"port": 1}, "set_role", role=1)
        self.switch.insert("reserved_routes", PAIR, "admit", port=3, failover=0, rule=0, profile=0)
        self.assert_forwarded(1, in_qos_class(udp(tos=128)), 3)
        self.assert_forwarded(1, udp(tos=128), 3)


class AReservedFlowFailsOverAsBestEffort(PipelineTest):
    def runTest(self):
        self.switch.insert("reserved_routes", PAIR, "admit", port=3, failover=2, rule=0, profile=0)
        self.assert_forwarded(1, udp(tos=128), 3, in_qos_class(udp(tos=128)))
        self.switch.insert("dead_ports", {"port": 3}, "fail_over")
        self.assert_forwarded(1, udp(tos=128), 2)


class AReservationIsPolicedOverAllItsFlows(PipelineTest):
    def runTest(self):
        self.switch.insert("reserved_routes", PAIR, "admit", port=3, failover=0, rule=0, profile=7)
        self.switch.set_meter("byte_buckets", 7, 1, 1050)
        passed = self.exchange(1, *(udp(tos=128, sport=port) for port in range(1, 16)))
        self.assertEqual((len(passed), self.drops("BUCKET")), (10, 5))


class AClassAsksUntilItIsAnswered(PipelineTest):
    def runTest(self):
        frame = udp(tos=128)
        self.route(SERVER, 2)
        self.switch.insert("qos_classes", {"tos": 128}, "request_admission")
        self.assertEqual(self.exchange(1, frame, frame), [])
        asked = [(packet.reason, packet.port, packet.payload) for packet in self.packet_ins()]
        self.assertEqual(asked, [(P4.REASON_REQUEST, 1, bytes(frame))] * 2)

        released = bytes(udp(tos=128, sport=9))
        self.switch.packet_out(released, mode=P4.SEND_ARRIVING, port=1)
        self.assertEqual(self.outputs(), [(2, released)])

        self.switch.insert("reserved_routes", PAIR, "decline", rule=6)
        self.assertEqual(self.exchange(1, frame, frame), [(2, bytes(frame))] * 2)
        self.assertEqual(self.switch.counter("rule_activity", 6).packet_count, 2)
        self.assertEqual(self.packet_ins(), [])


class AnElephantMovesAlone(PipelineTest):
    def runTest(self):
        self.route(SERVER, 2)
        self.assert_forwarded(1, udp(), 2)
        flow = PAIR | {"tos": 0, "protocol": 17, "src_port": 1000, "dst_port": 2000}
        self.switch.insert("flow_paths", flow, "forward", port=3, failover=0, rule=0)
        self.configure()
        self.assert_forwarded(1, udp(), 3)
        self.assert_forwarded(1, udp(sport=1001), 2)


class AProbeComesBackOnce(PipelineTest):
    def runTest(self):
        def probe(echoed_by):
            start = P4.ENVELOPE_MAC.to_bytes(6) + P4.QOS_MAC.to_bytes(6) + P4.ETHERTYPE_FAIRLANE.to_bytes(2)
            return (start + bytes([P4.KIND_PROBE, 0, echoed_by, 0])).ljust(60, b"x")

        self.switch.insert("port_roles", {"port": 3}, "set_role", role=1)
        self.switch.insert("dead_ports", {"port": 3}, "fail_over")
        self.assert_forwarded(3, probe(0), 3, probe(3))
        self.assertEqual(self.exchange(3, probe(2)), [])
        self.assertEqual([(p.reason, p.port) for p in self.packet_ins()], [(P4.REASON_PROBE, 3)])


class ASuspectPortIsUsedOnlyForWantOfAnother(PipelineTest):
    def runTest(self):
        self.route(SERVER, 2, failover=3)
        self.route("10.0.0.8", 2)
        self.switch.insert("dead_ports", {"port": 2}, "prefer_failover")
        self.assert_forwarded(1, udp(), 3)
        self.assert_forwarded(1, udp(dst="10.0.0.8"), 2)
