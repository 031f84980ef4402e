/* What the runtime library and a compiled pipeline share. core.py mirrors the parts that Python reads. */
#ifndef FAIRLANE_CORE_H
#define FAIRLANE_CORE_H

#include <pthread.h>

#include "device.h"
#include "words.h"

enum {
    FL_PORTS = 512,
    FL_PRIORITIES = 8,
    FL_GROUPS = 1 << 16,
    FL_SESSIONS = 1 << 15,
    FL_MAX_FRAME = 1 << 17,
    FL_OUTPUT_BYTES = FL_MAX_FRAME + (1 << 16), /* room for the largest payload and all headers */
    FL_EVENT_BYTES = 1 << 20,
};

/* An array that Python owns, and replaces whole while it holds the lock. */
typedef struct {
    u64 count;
    const u64 *items;
} fl_list;

typedef struct __attribute__((packed, may_alias)) {
    u64 packets, bytes;
} fl_counter;

typedef struct {
    struct fl_bucket {
        double rate; /* tokens a microsecond */
        u64 tokens, granted;
    } peak, committed;
    u32 peak_burst, committed_burst;
    u64 since_ns; /* when it was configured, plus 1; 0 while it is not */
} fl_meter;

typedef struct {
    fl_list replicas; /* each is instance << 32 | port */
    u32 configured, length_limit;
} fl_session;

/* The first part of every pipeline's state. */
typedef struct {
    fl_list groups[FL_GROUPS];
    fl_session sessions[FL_SESSIONS];
} fl_replication;

typedef struct fl_core fl_core;

/* A packet that waits: for its turn after a clone or recirculation, or in an egress queue. */
typedef struct fl_job {
    struct fl_job *next;
    u64 due_ns;
    u32 kind, port, priority, size;
    _Alignas(16) u8 packet[]; /* the pipeline's packet state, and then `size` bytes */
} fl_job;

typedef struct {
    u64 last_due_ns;
    u32 depth;
} fl_queue;

typedef struct {
    const u8 *bytes;
    u32 port, size;
} fl_frame;

/* The one symbol that a compiled pipeline exports. */
typedef struct {
    void (*receive)(fl_device *device, u64 now_ns, u32 port, const u8 *frame, u32 size);
    void (*receive_batch)(fl_core *core, u64 now_ns, const fl_frame *frames, u32 count);
    void (*serve_queues)(fl_core *core, u64 now_ns);
    u64 scratch_bytes;
} fl_pipeline;

struct fl_core {
    fl_device device;
    u64 now_ns, random;
    u32 cpu_port, drop_port, priorities, queue_capacity;
    u64 queue_interval_ns; /* 0 when egress queues have no rate, and so stay empty */

    const fl_pipeline *pipeline;
    u8 *state;    /* replication, tables, registers, counters and meters, as compiler/layout.py places them */
    void *scratch;
    u8 *output;   /* where the next frame is built; a host may point it into its own buffer */
    u8 *events;
    u32 event_bytes, job_count;
    fl_job *jobs, **last_job, *queued;
    fl_queue *queues;

    /* Set by a host with threads. The lock guards all of the above. */
    void (*inject)(fl_core *core, u32 port, const u8 *frame, u32 size);
    u32 (*backlog)(void *context, u32 port);
    void *host;
    pthread_mutex_t lock;
    u8 own_output[];
};

_Static_assert(sizeof(fl_list) == 16 && sizeof(fl_counter) == 16 && sizeof(fl_meter) == 64, "see layout.py");
_Static_assert(sizeof(fl_session) == 24, "see layout.py");

enum { FL_EVENT_PACKET, FL_EVENT_DIGEST, FL_EVENT_TRACE };

/* Leaves a message for Python. If Python has fallen this far behind, the message is lost. */
FL_HELPER void fl_report(fl_core *core, u32 kind, u32 subject, const void *content, u64 size) {
    u32 head[] = {kind, subject, (u32)size};
    u64 room = kind >= FL_EVENT_TRACE ? FL_EVENT_BYTES / 2 : FL_EVENT_BYTES; /* tracing crowds nothing out */
    if (core->event_bytes + sizeof head + size > room) return;
    memcpy(core->events + core->event_bytes, head, sizeof head);
    memcpy(core->events + core->event_bytes + sizeof head, content, size);
    core->event_bytes += sizeof head + size;
    core->device.pending |= kind == FL_EVENT_DIGEST ? FL_PENDING_DIGEST : FL_PENDING_OTHER;
}

/* SplitMix64 */
FL_INLINE u64 fl_random(fl_core *core) {
    u64 mixed = core->random += 0x9e3779b97f4a7c15;
    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
    return mixed ^ mixed >> 31;
}

#endif
