/* What generated code relies on. It comes first in every compiled pipeline. */
#ifndef __clang__
/* In a control's thousands of short blocks, these keep more values alive than there are registers for. */
#pragma GCC optimize("no-tree-vectorize", "no-tree-pre", "no-code-hoisting")
#endif

#include <stdlib.h>

#include "hashes.h"
#include "tables.h"

/* The translator leaves it to the C compiler to find what is unused or constant. */
#pragma GCC diagnostic ignored "-Wunused-label"
#pragma GCC diagnostic ignored "-Wunused-variable"
#pragma GCC diagnostic ignored "-Wunused-but-set-variable"
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-function"
#pragma GCC diagnostic ignored "-Wtype-limits"
#pragma GCC diagnostic ignored "-Wtautological-compare"
#ifdef __clang__
#pragma GCC diagnostic ignored "-Wconstant-logical-operand"
#pragma GCC diagnostic ignored "-Wself-assign"
#endif

enum {
    FL_LOOP_FUEL = 4096, /* jumps back that one parser or control may make */
    FL_CLONE_REQUESTED = FL_SESSIONS,
};

/* tracing.py has these two lists, in the same order. */
enum {
    FL_DROP_NONE,
    FL_DROP_INGRESS,
    FL_DROP_EGRESS,
    FL_DROP_EMPTY_GROUP,
    FL_DROP_NO_SESSION,
    FL_DROP_ASSERTION,
    FL_DROP_ENDLESS,
    FL_DROP_PRIORITY,
    FL_DROP_QUEUE_FULL,
    FL_DROP_TOO_LONG,
};

enum {
    FL_STEP_RECEIVED,
    FL_STEP_STATE,
    FL_STEP_EXTRACTED,
    FL_STEP_PARSED,
    FL_STEP_CONDITION,
    FL_STEP_KEY,
    FL_STEP_TABLE,
    FL_STEP_CALL,
    FL_STEP_STATEMENTS,
    FL_STEP_MARKED_TO_DROP,
    FL_STEP_LOG_WORD,
    FL_STEP_LOG,
    FL_STEP_DIGEST,
    FL_STEP_CLONED,
    FL_STEP_MULTICAST,
    FL_STEP_AGAIN,
    FL_STEP_EGRESS,
    FL_STEP_EMITTED,
    FL_STEP_SENT,
    FL_STEP_DROPPED,
};

#ifdef FL_TRACING
#define FL_TRACED 1
#else
#define FL_TRACED 0
#endif

#define FL_TRACE_WORDS(step, subject, words, count)                                              \
    do {                                                                                         \
        if (FL_TRACED) fl_report(core, FL_EVENT_TRACE + FL_STEP_##step, subject, words, 8 * (count)); \
    } while (0)
#define FL_TRACE(step, subject, detail) FL_TRACE_WORDS(step, subject, &(u64){detail}, 1)

#define FL_PROLOGUE                      \
    u8 *restrict state = core->state;    \
    u32 fuel = FL_LOOP_FUEL, exiting = 0

/* The part of a packet's state that every pipeline has. */
#define FL_PACKET_MEMBERS                                                 \
    const u8 *payload;                                                    \
    u64 absent;         /* stands in for standard fields that the pipeline lacks */ \
    u32 payload_size;                                                     \
    u32 length;         /* follows the headers that are added and removed */ \
    u32 arrival_length; /* what counters and meters are charged */        \
    u32 arrival_port, limit;                                                            \
    u16 clone_session, clone_fields, resubmit, recirculate, digest;       \
    u8 truncated, fault;

#define GET(p, name) ((u64)(p)->FIELD_##name)
#define SET(p, name, value) ((p)->FIELD_##name = (value) & MASK_##name)

typedef struct {
    const u8 *start;
    u64 size;
} span;

static const u64 fl_no_call[1];

FL_INLINE void fl_count(fl_counter *counter, u32 size) {
    counter->packets++;
    counter->bytes += size;
}

FL_INLINE int fl_spend(struct fl_bucket *bucket, u64 burst, u64 elapsed_us, u32 cost) {
    double exact = (double)(i64)elapsed_us * bucket->rate;
    u64 granted = exact < 0x1p62 ? (u64)(i64)exact : bucket->granted + burst;
    if (granted > bucket->granted) {
        bucket->tokens += granted - bucket->granted;
        bucket->granted = granted;
        if (bucket->tokens > burst) bucket->tokens = burst;
    }
    if (bucket->tokens < cost) return 0;
    bucket->tokens -= cost;
    return 1;
}

/* RFC 2698, colour-blind: 0 is green, 1 yellow and 2 red. */
FL_HELPER u64 fl_meter_color(fl_meter *meter, u64 now_ns, u32 cost) {
    if (!meter->since_ns) return 0;
    u64 elapsed_us = now_ns < meter->since_ns ? 0 : (now_ns + 1 - meter->since_ns) / 1000;
    if (!fl_spend(&meter->peak, meter->peak_burst, elapsed_us, cost)) return 2;
    return !fl_spend(&meter->committed, meter->committed_burst, elapsed_us, cost);
}

FL_INLINE u64 fl_random_between(fl_core *core, u64 least, u64 most) {
    return least + (u64)(fl_random(core) * ((u128)(most - least) + 1) >> 64);
}

FL_INLINE u8 *fl_put_length(u8 *at, u32 length) {
    *at++ = 0x0a; /* field 1, length-delimited */
    for (; length > 0x7f; length >>= 7) *at++ = (u8)(length | 0x80);
    *at++ = (u8)length;
    return at;
}

/* One member of a digest, as protobuf encodes it within a P4StructLike, so that Python need not. */
FL_HELPER u8 *fl_put_bitstring(u8 *at, const u8 *bytes, u32 size) {
    while (size > 1 && !*bytes) bytes++, size--;
    at = fl_put_length(fl_put_length(at, size + 2 + (size > 0x7f) + (size > 0x3fff)), size);
    memcpy(at, bytes, size);
    return at + size;
}
