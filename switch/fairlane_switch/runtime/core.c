/* A device's life, and the calls by which Python changes it while packets flow. */
#include "core.h"

#include <stdlib.h>

static void drop_frame(fl_device *device, u64 now_ns, u32 port, const u8 *frame, u32 size) {
    (void)port, (void)frame, (void)size;
    ((fl_core *)device)->now_ns = now_ns;
}

static void drop_batch(fl_core *core, u64 now_ns, const fl_frame *frames, u32 count) {
    (void)frames, (void)count;
    core->now_ns = now_ns;
}

static void serve_nothing(fl_core *core, u64 now_ns) { core->now_ns = now_ns; }

static const fl_pipeline no_pipeline = {drop_frame, drop_batch, serve_nothing, 1};

static void discard(void *context, u32 port, const u8 *frame, u32 size) {
    (void)context, (void)port, (void)frame, (void)size;
}

/* Changes the code, or the code and its state. Packets queued by the old code are dropped. */
int fl_attach(fl_core *core, const fl_pipeline *pipeline, u8 *state) {
    pipeline = pipeline ? pipeline : &no_pipeline;
    void *scratch = calloc(1, pipeline->scratch_bytes);
    if (!scratch) return 0;
    pthread_mutex_lock(&core->lock);
    for (fl_job *job = core->queued, *next; job; job = next) {
        next = job->next;
        core->queues[job->port * FL_PRIORITIES + job->priority].depth = 0;
        free(job);
    }
    core->queued = 0;
    if (state != core->state) core->event_bytes = 0;
    free(core->scratch);
    core->scratch = scratch;
    core->pipeline = pipeline;
    core->device.receive = pipeline->receive;
    core->state = state;
    pthread_mutex_unlock(&core->lock);
    return 1;
}

void fl_destroy(fl_core *core) {
    fl_attach(core, 0, 0);
    pthread_mutex_destroy(&core->lock);
    free(core->scratch);
    free(core->queues);
    free(core->events);
    free(core);
}

fl_core *fl_create(void) {
    fl_core *core = calloc(1, sizeof *core + FL_OUTPUT_BYTES);
    if (!core) return 0;
    pthread_mutex_init(&core->lock, 0);
    core->device.transmit = discard;
    core->output = core->own_output;
    core->last_job = &core->jobs;
    core->queues = calloc(FL_PORTS * FL_PRIORITIES, sizeof *core->queues);
    core->events = malloc(FL_EVENT_BYTES);
    if (core->queues && core->events && fl_attach(core, 0, 0)) return core;
    fl_destroy(core);
    return 0;
}

/* Copies to or from the state between packets, so that neither side sees half of a change. */
void fl_copy(fl_core *core, void *to, const void *from, u64 size) {
    pthread_mutex_lock(&core->lock);
    memcpy(to, from, size);
    pthread_mutex_unlock(&core->lock);
}

/* A live device's thread also keeps the time, and packets must never see it go back. */
void fl_set_time(fl_core *core, u64 now_ns) {
    pthread_mutex_lock(&core->lock);
    if (!core->host || now_ns > core->now_ns) core->now_ns = now_ns;
    pthread_mutex_unlock(&core->lock);
}

void fl_inject(fl_core *core, u32 port, const u8 *frame, u32 size) {
    if (size > FL_MAX_FRAME) return;
    if (core->inject)
        core->inject(core, port, frame, size);
    else
        core->device.receive(&core->device, core->now_ns, port, frame, size);
}

/* Sends what is due from the egress queues, and returns when more will be, or 0. For hosts without threads. */
u64 fl_serve_queues(fl_core *core) {
    core->pipeline->serve_queues(core, core->now_ns);
    return core->queued ? core->queued->due_ns : 0;
}

u32 fl_take_events(fl_core *core, u8 *to) {
    pthread_mutex_lock(&core->lock);
    u32 size = core->event_bytes;
    memcpy(to, core->events, size);
    core->event_bytes = core->device.pending = 0;
    pthread_mutex_unlock(&core->lock);
    return size;
}
