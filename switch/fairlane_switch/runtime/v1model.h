/* A packet's way through v1model, as simple_switch orders it. This follows the generated functions. */

enum { NORMAL, INGRESS_CLONE, EGRESS_CLONE, RECIRCULATED = 4, REPLICATED, RESUBMITTED };
enum { TO_INGRESS, TO_EGRESS };
enum { MOST_JOBS = 1024 }; /* extra passes that one frame may cause, which ends any loop */

#define DROP(reason) FL_TRACE(DROPPED, reason, 0)

/* Long headers keep their old bytes while they are invalid, as all of BMv2's do. */
FL_INLINE void clear(packet_state *p) {
    enum { SIZE = offsetof(packet_state, bytes) + CLEARED_BYTES, STEP = 32 };
    /* In pieces, or the compiler picks a string instruction that takes longer to start than these to run. */
#pragma GCC unroll 64
    for (u32 at = 0; at < SIZE / STEP * STEP; at += STEP) memset((u8 *)p + at, 0, STEP);
    memset((u8 *)p + SIZE / STEP * STEP, 0, SIZE % STEP);
}

FL_INLINE void forget_requests(packet_state *p) {
    p->clone_session = p->clone_fields = p->resubmit = p->recirculate = p->digest = p->truncated = 0;
}

static void clear_metadata(packet_state *p) {
    size_t start = offsetof(packet_state, metadata);
    memset((u8 *)p + start, 0, offsetof(packet_state, next) - start);
    forget_requests(p);
}

static fl_job *new_job(u32 kind, u32 port, const packet_state *p, const u8 *bytes, u32 size) {
    fl_job *job = malloc(sizeof *job + sizeof *p + size);
    if (!job) return 0;
    *job = (fl_job){.kind = kind, .port = port, .size = size};
    memcpy(job->packet, p, sizeof *p);
    ((packet_state *)job->packet)->payload = memcpy(job->packet + sizeof *p, bytes, size);
    return job;
}

/* Leaves a pass until the present one is over, so that loops do not deepen the stack. */
static void defer(fl_core *core, u32 kind, u32 port, const packet_state *p, const u8 *bytes, u32 size) {
    fl_job *job = core->job_count++ < MOST_JOBS ? new_job(kind, port, p, bytes, size) : 0;
    if (job)
        *core->last_job = job, core->last_job = &job->next;
    else
        DROP(FL_DROP_ENDLESS);
}

static __attribute__((noinline)) void go_round(fl_core *core, const packet_state *p, u32 type, u32 fields,
                                               const u8 *frame, u32 size) {
    packet_state again = {.length = size, .arrival_length = size, .arrival_port = p->arrival_port};
    keep_fields(core, &again, p, fields);
    SET(&again, instance_type, type);
    SET(&again, packet_length, size);
    FL_TRACE(AGAIN, type, 0);
    defer(core, TO_INGRESS, 0, &again, frame, size);
}

static const fl_session *session_of(fl_core *core, const packet_state *p) {
    const fl_session *session = &((fl_replication *)core->state)->sessions[p->clone_session % FL_SESSIONS];
    FL_TRACE(CLONED, p->clone_session % FL_SESSIONS, 0);
    if (session->configured) return session;
    DROP(FL_DROP_NO_SESSION);
    return 0;
}

static void prepare_clone(fl_core *core, packet_state *copy, const packet_state *p, const fl_session *session,
                          u32 type) {
    clear_metadata(copy);
    keep_fields(core, copy, p, p->clone_fields);
    SET(copy, instance_type, type);
    copy->limit = session->length_limit;
    copy->truncated = copy->limit > 0;
}

static __attribute__((noinline)) void clone_at_egress(fl_core *core, const packet_state *p) {
    const fl_session *session = session_of(core, p);
    if (!session) return;
    packet_state copy = *p;
    prepare_clone(core, &copy, p, session, EGRESS_CLONE);
    for (u64 i = 0; i < session->replicas.count; i++) {
        SET(&copy, egress_rid, session->replicas.items[i] >> 32);
        defer(core, TO_EGRESS, (u32)session->replicas.items[i], &copy, p->payload, p->payload_size);
    }
}

FL_INLINE u32 queue_depth(fl_core *core, u32 port, u32 priority) {
    u32 depth = core->queue_interval_ns ? core->queues[port % FL_PORTS * FL_PRIORITIES + priority].depth : 0;
    return depth + (core->backlog ? core->backlog(core->device.context, port) : 0);
}

static void run_egress(fl_core *core, packet_state *p, u32 port, u32 priority) {
    u64 now_us = core->now_ns / 1000;
    if (USES_egress_global_timestamp) SET(p, egress_global_timestamp, now_us);
    if (USES_deq_timedelta) SET(p, deq_timedelta, now_us - GET(p, enq_timestamp));
    if (USES_deq_qdepth) SET(p, deq_qdepth, queue_depth(core, port, priority));
    SET(p, qid, priority);
    SET(p, egress_port, port);
    SET(p, egress_spec, core->drop_port + 1);
    SET(p, packet_length, p->length);
    FL_TRACE(EGRESS, port, GET(p, instance_type));
    egress(core, p);

    if (fl_unlikely(p->clone_session) && !p->fault) clone_at_egress(core, p);
    if (p->fault || GET(p, egress_spec) == core->drop_port) {
        DROP(p->fault ? p->fault : FL_DROP_EGRESS);
        return;
    }
    u8 *frame = core->output, *payload = deparse(core, p, frame);
    memcpy(payload, p->payload, p->payload_size);
    u32 size = (u32)(payload - frame) + p->payload_size;
    if (fl_unlikely(p->truncated) && p->limit < size) size = p->limit;

    if (fl_unlikely(size > FL_MAX_FRAME)) {
        DROP(FL_DROP_TOO_LONG);
    } else if (fl_unlikely(p->recirculate)) {
        go_round(core, p, RECIRCULATED, p->recirculate, frame, size);
    } else {
        FL_TRACE(SENT, port, size);
        if (fl_unlikely(port == core->cpu_port))
            fl_report(core, FL_EVENT_PACKET, 0, frame, size);
        else
            core->device.transmit(core->device.context, port, frame, size);
    }
}

/* As in BMv2, each priority of each port has the rate to itself, and priority settles ties. */
static __attribute__((noinline)) void wait_in_queue(fl_core *core, const packet_state *p, u32 port, u32 priority) {
    port %= FL_PORTS;
    fl_queue *queue = &core->queues[port * FL_PRIORITIES + priority];
    fl_job *job = queue->depth < core->queue_capacity ? new_job(TO_EGRESS, port, p, p->payload, p->payload_size) : 0;
    if (!job) {
        DROP(FL_DROP_QUEUE_FULL);
        return;
    }
    u64 earliest = queue->last_due_ns + core->queue_interval_ns;
    job->due_ns = queue->last_due_ns = earliest > core->now_ns ? earliest : core->now_ns;
    job->priority = priority;
    queue->depth++;
    fl_job **link = &core->queued;
    while (*link && (*link)->due_ns < job->due_ns + ((*link)->priority >= priority)) link = &(*link)->next;
    job->next = *link;
    *link = job;
}

FL_INLINE void enqueue(fl_core *core, packet_state *p, u32 port) {
    u64 priority = USES_priority ? GET(p, priority) : 0;
    if (USES_priority && priority >= core->priorities) {
        DROP(FL_DROP_PRIORITY);
        return;
    }
    if (USES_enq_timestamp || USES_deq_timedelta) SET(p, enq_timestamp, core->now_ns / 1000);
    if (USES_enq_qdepth) SET(p, enq_qdepth, queue_depth(core, port, (u32)priority));
    if (fl_unlikely(core->queue_interval_ns))
        wait_in_queue(core, p, port, (u32)priority);
    else
        run_egress(core, p, port, (u32)priority);
}

static __attribute__((noinline)) void replicate(fl_core *core, const packet_state *p, const fl_list *replicas) {
    if (!replicas->count) DROP(FL_DROP_EMPTY_GROUP);
    for (u64 i = 0; i < replicas->count; i++) {
        packet_state copy = *p;
        SET(&copy, egress_rid, replicas->items[i] >> 32);
        enqueue(core, &copy, (u32)replicas->items[i]);
    }
}

/* The clone is of the frame as it arrived, so that is parsed again. */
static __attribute__((noinline)) void clone_at_ingress(fl_core *core, const packet_state *p,
                                                       const u8 *frame, u32 size) {
    const fl_session *session = session_of(core, p);
    if (!session) return;
    packet_state copy = {.length = size, .arrival_length = size, .arrival_port = p->arrival_port};
    SET(&copy, ingress_port, p->arrival_port);
    SET(&copy, packet_length, size);
    parse(core, &copy, frame, size);
    copy.length = size;
    prepare_clone(core, &copy, p, session, INGRESS_CLONE);
    replicate(core, &copy, &session->replicas);
}

static void run_ingress(fl_core *core, packet_state *p, const u8 *frame, u32 size) {
    if (!p->fault) ingress(core, p);
    if (fl_unlikely(p->fault)) {
        DROP(p->fault);
        return;
    }
    if (fl_unlikely(p->clone_session)) {
        clone_at_ingress(core, p, frame, size);
        p->clone_session = 0;
    }
    if (fl_unlikely(p->resubmit)) {
        go_round(core, p, RESUBMITTED, p->resubmit, frame, size);
    } else if (USES_mcast_grp && MASK_mcast_grp && GET(p, mcast_grp)) {
        FL_TRACE(MULTICAST, (u32)GET(p, mcast_grp), 0);
        SET(p, instance_type, REPLICATED);
        forget_requests(p);
        replicate(core, p, &((fl_replication *)core->state)->groups[GET(p, mcast_grp) % FL_GROUPS]);
    } else if (GET(p, egress_spec) == core->drop_port) {
        DROP(FL_DROP_INGRESS);
    } else {
        SET(p, instance_type, NORMAL);
        enqueue(core, p, (u32)GET(p, egress_spec));
    }
}

static __attribute__((noinline)) void run_jobs(fl_core *core) {
    for (fl_job *job; (job = core->jobs); free(job)) {
        if (!(core->jobs = job->next)) core->last_job = &core->jobs;
        packet_state *p = (packet_state *)job->packet;
        const u8 *frame = p->payload;
        if (job->kind == TO_EGRESS) {
            enqueue(core, p, job->port);
        } else {
            parse(core, p, frame, job->size);
            run_ingress(core, p, frame, job->size);
        }
    }
    core->job_count = 0;
}

FL_INLINE void arrive(fl_core *core, packet_state *p, u32 port, const u8 *frame, u32 size) {
    clear(p);
    p->length = p->arrival_length = size;
    p->arrival_port = port;
    SET(p, ingress_port, port);
    SET(p, packet_length, size);
    if (USES_ingress_global_timestamp) SET(p, ingress_global_timestamp, core->now_ns / 1000);
    FL_TRACE(RECEIVED, port, size);
    parse(core, p, frame, size);
}

static void receive(fl_device *device, u64 now_ns, u32 port, const u8 *frame, u32 size) {
    fl_core *core = (fl_core *)device;
    core->now_ns = now_ns;
    if (fl_unlikely(size > FL_MAX_FRAME)) return;
    arrive(core, core->scratch, port, frame, size);
    run_ingress(core, core->scratch, frame, size);
    if (fl_unlikely(core->job_count)) run_jobs(core);
}

static void serve_queues(fl_core *core, u64 now_ns) {
    core->now_ns = now_ns;
    for (fl_job *job; (job = core->queued) && job->due_ns <= now_ns; free(job)) {
        core->queued = job->next;
        core->queues[job->port * FL_PRIORITIES + job->priority].depth--;
        run_egress(core, (packet_state *)job->packet, job->port, job->priority);
        run_jobs(core);
    }
}
