/* Takes a batch of frames through the pipeline, prefetching for all of them when their state is too large
 * for the cache. This follows v1model.h. `rehearse` is generated: see compiler/rehearsal.py. */

enum {
    GROUP = 16,         /* frames whose cache misses overlap */
    RECENT_CELLS = 4096, /* about as many as a core's own cache holds */
    RESTING_GROUPS = 32,
    MOST_LINES = 4,
};

typedef struct {
    packet_state packets[REHEARSALS ? GROUP : 1]; /* `receive` uses the first */
    u32 rest;
    u16 recent[REHEARSALS ? RECENT_CELLS : 1];
} batch_scratch;

/* Returns whether the cell was met lately, and so is in the cache anyway. */
FL_INLINE u32 prefetch(batch_scratch *scratch, span cell, int remember) {
    if (!cell.start) return 1;
    for (u32 offset = 0; offset < cell.size && offset < 64 * MOST_LINES; offset += 64)
        __builtin_prefetch(cell.start + offset, 1);
    __builtin_prefetch(cell.start + cell.size - 1, 1);
    if (!remember) return 0;
    u64 hash = fl_mix((uintptr_t)cell.start, 0);
    u16 *recent = &scratch->recent[hash % RECENT_CELLS], before = *recent;
    return before == (*recent = (u16)(hash >> 48));
}

static void receive_group(fl_core *core, batch_scratch *scratch, const fl_frame *frames, u32 count) {
    packet_state *packets = scratch->packets;
    u32 cached = 0;
    for (u32 i = 0; i < count; i++) {
        arrive(core, &packets[i], frames[i].port, frames[i].bytes, frames[i].size);
        cached += prefetch(scratch, rehearse(core, &packets[i], 0), 1);
    }
    if (4 * cached >= 3 * count) {
        scratch->rest = RESTING_GROUPS; /* rehearsing would cost more than it saves */
    } else {
        for (u32 round = 1; round < REHEARSALS; round++)
            for (u32 i = 0; i < count; i++) prefetch(scratch, rehearse(core, &packets[i], round), 0);
    }
    for (u32 i = 0; i < count; i++) {
        run_ingress(core, &packets[i], frames[i].port, frames[i].bytes, frames[i].size);
        if (fl_unlikely(core->job_count)) run_jobs(core);
    }
}

/* No frame may be longer than FL_MAX_FRAME. */
static void receive_batch(fl_core *core, u64 now_ns, const fl_frame *frames, u32 count) {
    batch_scratch *scratch = core->scratch;
    core->now_ns = now_ns;
    for (u32 size; count; frames += size, count -= size) {
        size = count < GROUP ? count : GROUP;
        if (REHEARSALS && !FL_TRACED && size > 2 && !scratch->rest) {
            receive_group(core, scratch, frames, size);
            continue;
        }
        scratch->rest -= scratch->rest > 0;
        for (u32 i = 0; i < size; i++) receive(&core->device, now_ns, frames[i].port, frames[i].bytes, frames[i].size);
    }
}

const fl_pipeline fl_compiled_pipeline = {receive, receive_batch, serve_queues, sizeof(batch_scratch)};
