/* Takes a batch of frames through the pipeline, prefetching for all of them when their state is too large
 * for the cache. This follows v1model.h. `rehearse` is generated: see compiler/rehearsal.py. */

enum {
    GROUP = 32,         /* frames whose cache misses overlap */
    RECENT_CELLS = 4096, /* about as many as a core's own cache holds */
    RESTING_GROUPS = 16,
    MOST_LINES = 4,
};

typedef struct {
    packet_state packets[REHEARSALS ? GROUP : 1]; /* `receive` uses the first */
    u32 rest;
    u16 recent[REHEARSALS ? RECENT_CELLS : 1];
} batch_scratch;

/* A prefetch waits for its page walk. Walks overlap only if the prefetches come close together. */
FL_INLINE void prefetch(const span *cells, u32 count) {
    for (u32 i = 0; i < count; i++) __builtin_prefetch(cells[i].start, 1);
    for (u32 i = 0; i < count; i++)
        for (u64 size = cells[i].size < 64 * MOST_LINES ? cells[i].size : 64 * MOST_LINES; size; size -= size < 64 ? size : 64)
            __builtin_prefetch(cells[i].start + size - 1, 1);
}

FL_INLINE u32 met_lately(batch_scratch *scratch, span cell) {
    u64 hash = fl_mix((uintptr_t)cell.start, 0);
    u16 *recent = &scratch->recent[hash % RECENT_CELLS], before = *recent;
    return before == (*recent = (u16)(hash >> 48));
}

static void receive_group(fl_core *core, batch_scratch *scratch, const fl_frame *frames, u32 count) {
    packet_state *packets = scratch->packets;
    span cells[GROUP];
    u32 cached = 0;
    for (u32 i = 0; i < count; i++) arrive(core, &packets[i], frames[i].port, frames[i].bytes, frames[i].size);
    for (u32 round = 0; round != REHEARSALS && !scratch->rest; round++) {
        for (u32 i = 0; i < count; i++) cells[i] = rehearse(core, &packets[i], round);
        prefetch(cells, count);
        for (u32 i = 0; i < count && round == 0; i++) cached += met_lately(scratch, cells[i]);
        if (4 * cached >= 3 * count) scratch->rest = RESTING_GROUPS; /* rehearsing costs more than it saves */
    }
    for (u32 i = 0; i < count; i++) {
        run_ingress(core, &packets[i], frames[i].bytes, frames[i].size);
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
