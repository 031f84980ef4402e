// Fairlane's pipeline for v1model. Each stage is a control in include/.

#include <core.p4>
#include <v1model.p4>

#include "include/headers.p4"
#include "include/metadata.p4"
#include "include/parser.p4"
#include "include/arrival.p4"
#include "include/flow_key.p4"
#include "include/flow_state.p4"
#include "include/forwarding.p4"
#include "include/qos.p4"
#include "include/steering.p4"
#include "include/policing.p4"
#include "include/reports.p4"
#include "include/departure.p4"

control FairlaneIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    Arrival() arrival;
    FlowKey() flow_key;
    FlowLookup() flow_lookup;
    Forwarding() forwarding;
    QosRules() qos_rules;
    FlowUpdate() flow_update;
    Steering() steering;
    Policing() policing;
    Reports() reports;
    Departure() departure;

    apply {
        arrival.apply(hdr, meta, standard);
        if (meta.is_traffic) {
            flow_key.apply(hdr, meta, standard);
        }
        if (meta.is_traffic) {
            flow_lookup.apply(meta);
            if (!meta.flow.cached) {
                forwarding.apply(hdr, meta);
                qos_rules.apply(meta);
            }
            flow_update.apply(meta);
            steering.apply(hdr, meta);
            policing.apply(hdr, meta);
        }
        reports.apply(hdr, meta);
        departure.apply(hdr, meta, standard);
    }
}

control FairlaneEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    MissReport() miss_report;
    ClassMarking() class_marking;

    apply {
        miss_report.apply(hdr, meta, standard);
        class_marking.apply(hdr, meta, standard);
    }
}

// A switch passes checksums on as they came. The ECN mark adjusts its own.
control NoChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

V1Switch(FrameParser(), NoChecksum(), FairlaneIngress(), FairlaneEgress(), NoChecksum(), FrameDeparser()) main;
