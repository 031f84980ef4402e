// Sorts users' traffic from the controller's packets and our own frames.
#ifndef FAIRLANE_ARRIVAL_P4
#define FAIRLANE_ARRIVAL_P4

#include "activation.p4"
#include "metadata.p4"

control Arrival(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    Tokens() tokens;
    ActivationQuery() activation_query;

    @id(1) action configure(bit<32> generation, bit<32> flow_timeout, bit<32> report_interval,
                            bit<32> burst_tolerance, bit<32> credit_tolerance, bit<32> tcp_tolerance,
                            bit<32> warning_spacing, bit<1> ecn, bit<8> packet_rules) {
        meta.settings = {generation, flow_timeout, report_interval, burst_tolerance, credit_tolerance,
                         tcp_tolerance, warning_spacing, ecn, packet_rules};
    }

    // Keyless: the controller sets the default action.
    @id(1) table settings {
        actions = { configure; }
        default_action = configure(0, 5000000, 100000, 20000, 100000, 250000, 20000, 1, 0);
    }

    @id(2) action set_role(bit<8> role) {
        meta.role = role;
    }

    @id(2) table port_roles {
        key = { meta.in_port: exact @name("port"); }
        actions = { set_role; }
        const default_action = set_role(ROLE_HOST);
        size = PORTS;
    }

    apply {
        settings.apply();
        meta.now = standard.ingress_global_timestamp;
        meta.in_port = hdr.packet_out.isValid() ? hdr.packet_out.port : (port_t)standard.ingress_port;
        meta.key.in_port = meta.in_port;

        if (hdr.packet_out.isValid() && hdr.packet_out.mode != SEND_ARRIVING) {
            if (hdr.packet_out.mode == SEND_DIRECT) {
                meta.out_port = hdr.packet_out.port;
            } else if (hdr.query.isValid()) {
                activation_query.apply(hdr, meta);
            }
        } else {
            port_roles.apply();
            if (hdr.token.isValid()) {
                tokens.apply(hdr, meta);
            } else if (!hdr.envelope.isValid()) {
                meta.is_traffic = true;
            } else if (meta.role == ROLE_HOST ||
                       (meta.role == ROLE_EXTERNAL && hdr.envelope.kind == KIND_ANSWER)) {
                meta.drop = DROP_FORGED;
            } else if (hdr.envelope.kind == KIND_PROBE) {
                // The data plane sends a probe back, so the sender needs nothing of this switch's agent.
                if (hdr.envelope.out_port == 0) {
                    hdr.envelope.out_port = meta.in_port;
                    meta.out_port = meta.in_port;
                } else {
                    meta.punt = REASON_PROBE;
                }
            } else if (hdr.envelope.kind == KIND_PEER) {
                meta.punt = REASON_PEER;
            } else if (hdr.envelope.kind == KIND_ASK || hdr.envelope.kind == KIND_ANSWER) {
                meta.is_traffic = true;
                meta.asked = hdr.envelope.kind == KIND_ASK;
                meta.answered = !meta.asked;
                meta.delegated = meta.answered && meta.role == ROLE_SWITCH;
                meta.key.context = meta.asked ? meta.in_port : CONTEXT_ANSWERED;
                meta.key.in_port = hdr.envelope.in_port;
            } else {
                meta.drop = DROP_MALFORMED;
            }
        }
    }
}

#endif
