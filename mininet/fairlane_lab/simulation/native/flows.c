/* Generated traffic: constant-rate senders, and the counting of what each flow sends and receives. */
#include <stdlib.h>
#include <string.h>

#include "engine.h"

#define FIRST_PORT 1024

static void count(const engine *e, const flow_plan *plan, int64_t *series, int total, uint32_t bytes) {
    int64_t bin = (e->now - plan->origin) / plan->bin;
    if (bin < plan->bins)
        series[bin] += bytes;
    plan->totals[total]++;
}

packet *stamped(engine *e, const packet *template, stamp mark) {
    packet *p = new_packet(e, template->bytes, template->length);
    if (p)
        memcpy(p->bytes + p->length - sizeof mark, &mark, sizeof mark);
    return p;
}

void send_data(engine *e, flow *f) {
    if (f->plan.new_flow_per_packet) {
        uint8_t *field = f->frame->bytes + f->plan.ports_offset;
        uint16_t port = (field[0] << 8 | field[1]) + 1;
        port = port ? port : FIRST_PORT;
        field[0] = port >> 8;
        field[1] = port;
    }
    count(e, &f->plan, f->plan.sent, SENT_PACKETS, f->frame->length);
    packet *p = stamped(e, f->frame, (stamp){DATA, f->id, f->sequence++, e->now});
    enter_wire(e, e->nodes[f->plan.src].ports[0], p);
}

static handler send_udp;

/* Jitter never adds up: the nth frame stays within its own interval. */
static void schedule_udp(engine *e, flow *f) {
    const flow_plan *plan = &f->plan;
    double due = plan->start + (f->sequence + plan->phase) * plan->interval;
    due += plan->jitter * random_fraction(&f->random);
    if (due < plan->stop)
        schedule(e, due, send_udp, f, NULL);
}

static void send_udp(engine *e, void *subject, packet *none) {
    flow *f = subject;
    (void)none;
    if (e->now < f->plan.stop) {
        send_data(e, f);
        schedule_udp(e, f);
    }
}

void host_receive(engine *e, uint32_t host, const packet *p) {
    stamp mark;
    if (p->length < sizeof mark)
        return;
    memcpy(&mark, p->bytes + p->length - sizeof mark, sizeof mark);
    if (mark.kind < DATA || mark.kind > ACK_WITH_ECHO || mark.flow >= e->flow_count)
        return;
    flow *f = e->flows[mark.flow];
    if (!f->frame || mark.sequence >= f->sequence)
        return;
    if (mark.kind != DATA) {
        if (f->reply && host == f->plan.src && p->length == f->reply->length)
            tcp_on_ack(e, f, p, mark);
        return;
    }
    if (!f->plan.is_sink[host] || p->length < f->frame->length)
        return;
    int64_t *totals = f->plan.totals;
    if (totals[RECEIVED_PACKETS] && e->now - f->last_arrival > totals[LONGEST_GAP])
        totals[LONGEST_GAP] = e->now - f->last_arrival;
    f->last_arrival = e->now;
    const uint8_t *ip = p->bytes + 14;
    bool congested = ((ip[0] >> 4 == 6 ? ip[1] >> 4 : ip[1]) & 3) == 3;
    if (totals[RECEIVED_PACKETS] < f->plan.arrival_room)
        f->plan.arrivals[totals[RECEIVED_PACKETS]] = (arrival){mark.sent_at, e->now, mark.sequence, congested};
    count(e, &f->plan, f->plan.received, RECEIVED_PACKETS, p->length);
    if (f->reply)
        tcp_acknowledge(e, f, host, mark, congested);
}

/* `reply` is the frame that acknowledges a TCP segment. Returns the flow's number, or -1. */
int64_t sim_add_flow(engine *e, const flow_plan *plan, const uint8_t *frame, int64_t length,
                     const uint8_t *reply, int64_t reply_length) {
    flow *f = NULL;
    if (!make_room(e, &e->flows, &e->flow_room, e->flow_count + 1, sizeof f) || !(f = calloc(1, sizeof *f)))
        return -1;
    e->flows[f->id = e->flow_count++] = f;
    f->plan = *plan;
    f->random = random_stream(e, 2ULL * f->id + 1);
    f->frame = new_packet(e, frame, length);
    f->reply = plan->kind == UDP ? NULL : new_packet(e, reply, reply_length);
    if (e->out_of_memory)
        return -1;
    if (plan->kind == UDP)
        schedule_udp(e, f);
    else
        tcp_start(e, f);
    return f->id;
}

/* Stops sending. After `forget`, Python's arrays are not touched again. */
void sim_stop_flow(engine *e, int64_t id, int64_t forget) {
    flow *f = e->flows[id];
    if (e->now < f->plan.stop)
        f->plan.stop = e->now;
    if (forget) {
        free(f->frame);
        free(f->reply);
        f->frame = f->reply = NULL;
    }
}
