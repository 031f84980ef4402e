// Turns a verdict into an egress port, a detour, an answer, a packet-in or a drop.
#ifndef FAIRLANE_STEERING_P4
#define FAIRLANE_STEERING_P4

#include "metadata.p4"

control Steering(inout headers_t hdr, inout metadata_t meta) {
    // Flow state spares the rule tables, so a rule's traffic is counted here.
    @id(1) counter(RULE_IDS, CounterType.packets_and_bytes) rule_activity;

    @id(30) action fail_over() {
        meta.out_port = meta.decision.failover;
    }

    // For a link that may only be slow to answer.
    @id(31) action prefer_failover() {
        meta.out_port = meta.decision.failover != 0 ? meta.decision.failover : meta.out_port;
    }

    @id(30) table dead_ports {
        key = { meta.decision.port: exact @name("port"); }
        actions = { fail_over; prefer_failover; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    apply {
        if (meta.answered && hdr.envelope.out_port != 0) {
            if (meta.decision.verdict != VERDICT_ADMITTED) {
                meta.decision.verdict = VERDICT_FORWARD;
                meta.decision.port = hdr.envelope.out_port;
                meta.decision.failover = hdr.envelope.failover;
                meta.decision.rule = 0;
            }
        }
        if (meta.decision.rule != 0) {
            rule_activity.count((bit<32>)meta.decision.rule);
        }

        // Only the first switch polices a reservation, so the others admit only what it has marked.
        if (meta.decision.verdict == VERDICT_ADMITTED && meta.role != ROLE_HOST && !meta.answered &&
            hdr.ethernet.src != QOS_MAC) {
            meta.decision.verdict = VERDICT_FORWARD;
        }

        bit<8> verdict = meta.decision.verdict;
        if (verdict == VERDICT_DROP) {
            meta.drop = DROP_RULE;
        } else if (verdict == VERDICT_NOT_HOSTED) {
            meta.drop = DROP_NOT_HOSTED;
        } else if (meta.asked) {
            hdr.envelope.kind = KIND_ANSWER;
            hdr.envelope.out_port = 0;
            if (verdict == VERDICT_FORWARD && meta.decision.port != 0) {
                hdr.envelope.out_port = meta.decision.port;
                hdr.envelope.failover = meta.decision.failover;
            }
            meta.out_port = meta.in_port;
        } else if (verdict == VERDICT_FORWARD || verdict == VERDICT_ADMITTED ||
                   (verdict == VERDICT_DETOUR && !meta.answered)) {
            meta.out_port = meta.decision.port;
            dead_ports.apply();
            // Nothing is reserved on the failover link, where others may have reservations.
            meta.qos_class = verdict == VERDICT_ADMITTED && meta.out_port == meta.decision.port;
            if (meta.out_port == 0) {
                meta.drop = DROP_DEAD_PORT;
            } else if (verdict == VERDICT_DETOUR) {
                hdr.envelope = {ENVELOPE_MAC, BEST_EFFORT_MAC, ETHERTYPE_FAIRLANE, KIND_ASK, meta.in_port, 0,
                                meta.role};
            }
        } else {
            // A second detour could go on for ever, so it counts as a miss.
            meta.punt = verdict == VERDICT_CONTROLLER ? REASON_RULE :
                        (verdict == VERDICT_REQUEST ? REASON_REQUEST : REASON_MISS);
        }
        if (meta.answered) {
            hdr.envelope.setInvalid();
        }
    }
}

#endif
