/* Takes a batch of frames through the pipeline, prefetching for them when their state is too large for the
 * cache. This follows v1model.h. `rehearse` is generated: see compiler/rehearsal.py. */

enum {
    GROUP = 8,            /* frames whose cache misses overlap */
    GROUPS_IN_FLIGHT = 4, /* one for each rehearsal, and the one that runs */
    RECENT_CELLS = 4096, /* about as many as a core's own cache holds */
    RESTING_BATCHES = 16,
    MOST_PREFETCHED_BYTES = 256,
};

_Static_assert((int)REHEARSALS < GROUPS_IN_FLIGHT, "see rehearsal.py");

typedef struct {
    packet_state packets[REHEARSALS > 0 ? GROUP * GROUPS_IN_FLIGHT : 1]; /* `receive` uses the first */
    u64 saved[GROUP * GROUPS_IN_FLIGHT][SAVED_WORDS];
    u32 rest;
    u16 recent[REHEARSALS > 0 ? RECENT_CELLS : 1];
} batch_scratch;

/* A prefetch waits for its page walk. Walks overlap only if the prefetches come close together. */
FL_INLINE void prefetch(const span *cells, u32 count) {
    for (u32 i = 0; i < count; i++) __builtin_prefetch(cells[i].start, 1);
    for (u32 i = 0; i < count; i++) {
        i64 size = cells[i].size < MOST_PREFETCHED_BYTES ? (i64)cells[i].size : MOST_PREFETCHED_BYTES;
        for (; cells[i].start && size > 0; size -= 64) __builtin_prefetch(cells[i].start + size - 1, 1);
    }
}

FL_INLINE u32 met_lately(batch_scratch *scratch, span cell) {
    u64 hash = fl_mix((uintptr_t)cell.start, 0);
    u16 *recent = &scratch->recent[hash % RECENT_CELLS], before = *recent;
    return before == (*recent = (u16)(hash >> 48));
}

/* Groups move a stage at a time, so each one's prefetches have a whole step to land. Returns how many
 * frames had no need of them. */
static u32 receive_prefetching(fl_core *core, batch_scratch *scratch, const fl_frame *frames, u32 count) {
    u32 cached = 0;
    for (u32 lead = 0; lead < count + REHEARSALS * GROUP; lead += GROUP) {
        for (u32 stage = 0; stage <= REHEARSALS; stage++) {
            u32 first = lead - stage * GROUP; /* wraps round while the stage has no group yet */
            if (first >= count) continue;
            u32 size = count - first < GROUP ? count - first : GROUP;
            u32 place = first % (GROUP * GROUPS_IN_FLIGHT);
            packet_state *packets = scratch->packets + place;
            span cells[GROUP];
            for (u32 i = 0; i < size; i++) {
                const fl_frame *frame = &frames[first + i];
                if (stage == 0) arrive(core, &packets[i], frame->port, frame->bytes, frame->size);
                if (stage != REHEARSALS) {
                    cells[i] = rehearse(core, &packets[i], scratch->saved[place + i], stage);
                    if (stage == 0) cached += met_lately(scratch, cells[i]);
                } else {
                    run_ingress(core, &packets[i], frame->bytes, frame->size);
                    if (fl_unlikely(core->job_count)) run_jobs(core);
                }
            }
            if (stage != REHEARSALS) prefetch(cells, size);
        }
    }
    return cached;
}

/* No frame may be longer than FL_MAX_FRAME. */
static void receive_batch(fl_core *core, u64 now_ns, const fl_frame *frames, u32 count) {
    batch_scratch *scratch = core->scratch;
    core->now_ns = now_ns;
    if (REHEARSALS > 0 && !FL_TRACED && count > 2 && !scratch->rest) {
        /* With few flows, rehearsing costs more than it saves. */
        if (4 * receive_prefetching(core, scratch, frames, count) >= 3 * count) scratch->rest = RESTING_BATCHES;
        return;
    }
    scratch->rest -= scratch->rest > 0;
    for (u32 i = 0; i < count; i++) receive(&core->device, now_ns, frames[i].port, frames[i].bytes, frames[i].size);
}

const fl_pipeline fl_compiled_pipeline = {receive, receive_batch, serve_queues, sizeof(batch_scratch)};
