// An extra pass, which parses a frame as plain bytes: to fetch a short frame's window, or to rewrite.
// A parser can only take a fixed number of bytes, so it takes one chunk for each bit of the length.
#ifndef FAIRLANE_RAW_PASS_P4
#define FAIRLANE_RAW_PASS_P4

#include "metadata.p4"

const window_t EACH_WORD = ((1 << WINDOW_BITS) - 1) / 0xffff;

control Rewriting(inout metadata_t meta) {
    window_t before;
    window_t written = 0;
    bit<1> mends = 0;

    @id(130) action write_bytes(window_t mask, window_t value, bit<1> mend_checksums) {
        before = meta.window;
        written = mask;
        mends = mend_checksums;
        meta.window = meta.window & ~mask | value;
    }

    @id(129) table rewrites {
        key = {
            meta.rewrite: exact @name("rule");
            meta.layout.l3: ternary @name("l3");
            meta.layout.l4: ternary @name("l4");
            meta.layout.end: range @name("length");
        }
        actions = { write_bytes; @defaultonly NoAction; }
        const default_action = NoAction;
        size = RULES;
    }

    // Adjusts the checksum at `place` for the change to the `covered` bytes (RFC 1624), unless the rule
    // wrote the checksum itself. Zero means absent in a checksum that `may_be_absent`.
    @id(131) action mend(window_t covered, window_t place, bit<1> may_be_absent) {
        bit<16> sum;
        hash(sum, HashAlgorithm.csum16, 16w0, {~(before & (covered | place)), meta.window & covered}, 32w0x10000);
        sum = sum == 0 && may_be_absent == 1 ? 0xffff : sum;
        bool keep = (before ^ meta.window) & covered == 0 || written & place != 0 ||
                    may_be_absent == 1 && before & place == 0;
        meta.window = keep ? meta.window : meta.window & ~place | (window_t)sum * EACH_WORD & place;
    }

    @id(130) table header_checksums {
        key = {
            meta.layout.l3: exact @name("l3");
            meta.layout.ihl: exact @name("ihl");
        }
        actions = { mend; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 32;
    }

    @id(131) table transport_checksums {
        key = {
            meta.layout.l3: exact @name("l3");
            meta.layout.ihl: exact @name("ihl");
            meta.layout.l4: exact @name("l4");
            meta.layout.protocol: exact @name("protocol");
        }
        actions = { mend; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 256;
    }

    apply {
        before = 0;
        rewrites.apply();
        if (mends == 1) {
            header_checksums.apply();
            transport_checksums.apply();
        }
    }
}

#define PUSH(bytes, width) meta.window = bytes ++ meta.window[WINDOW_BITS - 1:width]
#define POP(bytes, width)                                     \
    bytes = meta.window[WINDOW_BITS - 1:WINDOW_BITS - width]; \
    meta.window = meta.window[WINDOW_BITS - 1 - width:0] ++ (bit<width>)0
#define PUSH_CHUNK(size) if (hdr.chunk##size.isValid()) { PUSH(hdr.chunk##size.bytes, (8 * size)); }
#define POP_CHUNK(size) if (hdr.chunk##size.isValid()) { POP(hdr.chunk##size.bytes, (8 * size)); }

control RawPass(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    Rewriting() rewriting;

    apply {
        PUSH_CHUNK(1) PUSH_CHUNK(2) PUSH_CHUNK(4) PUSH_CHUNK(8) PUSH_CHUNK(16) PUSH_CHUNK(32) PUSH_CHUNK(64)
        PUSH(hdr.ethernet.dst ++ hdr.ethernet.src ++ hdr.ethernet.ether_type, 112);

        if (meta.pass == PASS_FETCH) {
            meta.pass = PASS_AGAIN;
            resubmit_preserving_field_list(KEEP_FOR_AGAIN);
        } else {
            rewriting.apply(meta);
            POP(hdr.ethernet.dst, 48);
            POP(hdr.ethernet.src, 48);
            POP(hdr.ethernet.ether_type, 16);
            POP_CHUNK(64) POP_CHUNK(32) POP_CHUNK(16) POP_CHUNK(8) POP_CHUNK(4) POP_CHUNK(2) POP_CHUNK(1)
            meta.rewrite = 0;
            standard.egress_spec = (bit<9>)meta.out_port;
        }
    }
}

#endif
