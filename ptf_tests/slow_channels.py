"""A combined forwarding element. One switch plays the fast switch, and then a software switch."""

import ipaddress
import struct
import zlib

from harness import CLIENT, CLIENT6, P4, SERVER, SERVER6, PipelineTest, udp

HOST, OUT, SOFT, OTHER_SOFT = 1, 2, 3, 4


def five_tuple(src=CLIENT, dst=SERVER, sport=1000):
    return {"src": src, "dst": dst, "protocol": 17, "src_port": sport, "dst_port": 2000}


def bucket(src=CLIENT, dst=SERVER, sport=1000):
    ends = (ipaddress.IPv6Address(end if ":" in end else f"::ffff:{end}").packed for end in (src, dst))
    return zlib.crc32(b"".join(ends) + struct.pack("!BHH", 17, sport, 2000)) % 256


def wrapped(kind, frame, out_port=0):
    macs = P4.ENVELOPE_MAC.to_bytes(6) + P4.BEST_EFFORT_MAC.to_bytes(6)
    return macs + struct.pack("!H4B", P4.ETHERTYPE_FAIRLANE, kind, HOST, out_port, 0) + bytes(frame)


class ElementTest(PipelineTest):
    def setUp(self):
        super().setUp()
        for port in (SOFT, OTHER_SOFT):
            self.switch.insert("port_roles", {"port": port}, "set_role", role=P4.ROLE_INTERNAL)

    def coarse(self, number, port=SOFT, failover=0):
        self.switch.insert(
            "slow_channels", {"bucket": number}, "to_software", port=port, failover=failover, rule=0
        )

    def exact(self, port, **flow):
        self.switch.insert("flow_routes", five_tuple(**flow), "forward", port=port, failover=0, rule=0)


class ThreeRuleClassesInOrder(ElementTest):
    def runTest(self):
        frame = udp(vlan=7)
        self.coarse(bucket())
        self.assert_forwarded(HOST, frame, SOFT, wrapped(P4.KIND_ASK, frame))
        # The tag outranks the coarse rule, and comes off. The user's VLAN stays.
        self.assert_forwarded(SOFT, wrapped(P4.KIND_ANSWER, frame, OUT), OUT, frame)
        self.exact(OUT)
        self.configure()
        self.assert_forwarded(HOST, frame, OUT)


class BucketsFollowTheControllersHash(ElementTest):
    def runTest(self):
        flows = [{"sport": 1}, {"sport": 2}, {"src": CLIENT6, "dst": SERVER6}]
        for flow, port in zip(flows, (SOFT, OTHER_SOFT, SOFT), strict=True):
            self.coarse(bucket(**flow), port)
            self.assert_forwarded(HOST, udp(**flow), port, wrapped(P4.KIND_ASK, udp(**flow)))


class ASoftwareSwitchSetsTheTag(ElementTest):
    def runTest(self):
        self.exact(9)
        for frame, tag in ((udp(), 9), (udp(sport=1), 0)):
            self.assert_forwarded(
                SOFT, wrapped(P4.KIND_ASK, frame), SOFT, wrapped(P4.KIND_ANSWER, frame, tag)
            )


class AFrameWithNoTagTakesTheRoutes(ElementTest):
    def runTest(self):
        self.coarse(bucket())
        self.route(SERVER, OUT)
        self.assert_forwarded(SOFT, wrapped(P4.KIND_ANSWER, udp()), OUT, udp())


class ATagFromOutsideIsNotBelieved(ElementTest):
    def runTest(self):
        self.switch.insert("port_roles", {"port": OUT}, "set_role", role=P4.ROLE_EXTERNAL)
        self.assert_dropped(HOST, wrapped(P4.KIND_ANSWER, udp(), OUT), "FORGED")
        self.assert_dropped(OUT, wrapped(P4.KIND_ANSWER, udp(), HOST), "FORGED")


class ADeadSoftwareSwitchIsPassedOver(ElementTest):
    def runTest(self):
        self.coarse(bucket(), SOFT, failover=OTHER_SOFT)
        self.switch.insert("dead_ports", {"port": SOFT}, "fail_over")
        self.assert_forwarded(HOST, udp(), OTHER_SOFT, wrapped(P4.KIND_ASK, udp()))


class ASlowFlowIsPolicedOnce(ElementTest):
    def runTest(self):
        self.coarse(bucket())
        self.switch.insert("qos_exact", five_tuple(), "set_profile", profile=5)
        self.switch.set_meter("packet_buckets", 5, 1, 20)
        frame, answer = bytes(udp()), wrapped(P4.KIND_ANSWER, udp(), OUT)
        asked = self.exchange(HOST, *[frame] * 60)
        self.assertTrue(20 <= len(asked) < 40, f"{len(asked)} passed a bucket of 20")
        self.assertEqual(self.exchange(SOFT, *[answer] * len(asked)), [(OUT, frame)] * len(asked))
