// Per-flow state: sets of eight slots, found by a tag and confirmed by the whole key.
#ifndef FAIRLANE_FLOW_STATE_P4
#define FAIRLANE_FLOW_STATE_P4

#include "metadata.p4"

// A 16-bit tag for each slot of a set; 0 marks a slot that was never used.
@id(1) register<bit<128>>(FLOW_SETS) flow_tags;

@id(2) register<address_t>(FLOW_SLOTS) flow_src;
@id(3) register<address_t>(FLOW_SLOTS) flow_dst;
@id(4) register<bit<80>>(FLOW_SLOTS) flow_rest;
@id(5) register<bit<104>>(FLOW_SLOTS) flow_decision;
@id(6) register<microseconds_t>(FLOW_SLOTS) flow_seen;
@id(7) register<bit<64>>(FLOW_SLOTS) flow_eta;
@id(8) register<bit<64>>(FLOW_SLOTS) flow_bytes;
@id(9) register<bit<32>>(FLOW_SLOTS) flow_packets;
@id(10) register<bit<32>>(FLOW_SLOTS) flow_dropped;
@id(11) register<bit<32>>(FLOW_SLOTS) flow_reported;
@id(12) register<bit<32>>(FLOW_SLOTS) flow_warned;

#define PACK_DECISION(generation, d) \
    (generation ++ d.verdict ++ d.port ++ d.failover ++ d.rule ++ d.profile ++ d.aggregate)
#define UNPACK_DECISION(p) {p[71:64], p[63:56], p[55:48], p[47:32], p[31:16], p[15:0]}
#define GENERATION_OF(p) p[103:72]
#define EXPIRED(seen) (meta.now - seen >= (microseconds_t)meta.settings.flow_timeout)

#define TAG(way) tags[16 * way + 15:16 * way]
#define FIND(way) if (TAG(way) == tag) { meta.flow.slot = first + way; } else
#define CLAIM(way)                                   \
    if (!meta.flow.is_new) {                         \
        flow_seen.read(seen, first + way);           \
        if (TAG(way) == 0 || EXPIRED(seen)) {        \
            TAG(way) = tag;                          \
            meta.flow.slot = first + way;            \
            meta.flow.is_new = true;                 \
        }                                            \
    }

control FlowLookup(inout metadata_t meta) {
    apply {
        if (!meta.finds_neighbour) {
            bit<32> digest_of_key;
            hash(digest_of_key, HashAlgorithm.crc32, 32w0, {meta.key.src, meta.key.dst, meta.key.rest},
                 64w0x100000000);
            digest_of_key = digest_of_key ^ meta.lane;
            meta.flow.set = digest_of_key & (FLOW_SETS - 1);
            bit<32> first = meta.flow.set << 3;
            bit<16> tag = digest_of_key[31:17] ++ 1w1;
            bit<128> tags;
            microseconds_t seen;
            bool tagged = true;
            flow_tags.read(tags, meta.flow.set);
            FIND(0) FIND(1) FIND(2) FIND(3) FIND(4) FIND(5) FIND(6) FIND(7) { tagged = false; }

            if (tagged) {
                address_t src;
                address_t dst;
                bit<80> rest;
                bit<104> packed;
                flow_seen.read(seen, meta.flow.slot);
                flow_src.read(src, meta.flow.slot);
                flow_dst.read(dst, meta.flow.slot);
                flow_rest.read(rest, meta.flow.slot);
                flow_decision.read(packed, meta.flow.slot);
                if (EXPIRED(seen)) {
                    meta.flow.is_new = true;
                } else if (src == meta.key.src && dst == meta.key.dst && rest == meta.key.rest) {
                    meta.flow.has_slot = true;
                    if (GENERATION_OF(packed) == meta.settings.generation && packed[71:64] > VERDICT_REQUEST) {
                        meta.decision = UNPACK_DECISION(packed);
                        meta.flow.cached = true;
                    }
                }
                // Otherwise a live flow has the same tag, and this one goes without a slot.
            } else {
                CLAIM(0) CLAIM(1) CLAIM(2) CLAIM(3) CLAIM(4) CLAIM(5) CLAIM(6) CLAIM(7)
                flow_tags.write(meta.flow.set, tags);
            }

            if (meta.flow.is_new) {
                meta.flow.has_slot = true;
                flow_src.write(meta.flow.slot, meta.key.src);
                flow_dst.write(meta.flow.slot, meta.key.dst);
                flow_rest.write(meta.flow.slot, meta.key.rest);
                flow_eta.write(meta.flow.slot, meta.now ++ 16w0);
                flow_bytes.write(meta.flow.slot, 0);
                flow_packets.write(meta.flow.slot, 0);
                flow_dropped.write(meta.flow.slot, 0);
                flow_reported.write(meta.flow.slot, (bit<32>)meta.now);
                flow_warned.write(meta.flow.slot, (bit<32>)meta.now);
            }
        }
    }
}

control FlowUpdate(in metadata_t meta) {
    apply {
        if (meta.flow.has_slot) {
            if (meta.flow.wants_rule) {
                flow_decision.write(meta.flow.slot, 0);
            } else if (!meta.flow.cached) {
                flow_decision.write(meta.flow.slot, PACK_DECISION(meta.settings.generation, meta.decision));
            }
            bit<64> bytes;
            bit<32> packets;
            flow_seen.write(meta.flow.slot, meta.now);
            flow_bytes.read(bytes, meta.flow.slot);
            flow_bytes.write(meta.flow.slot, bytes + (bit<64>)meta.length);
            flow_packets.read(packets, meta.flow.slot);
            flow_packets.write(meta.flow.slot, packets + 1);
        }
    }
}

#endif
