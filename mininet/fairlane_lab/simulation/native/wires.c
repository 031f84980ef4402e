/* One direction of a link: Linux's HTB with two leaves under one root, then loss, then delay.
 * As on a veth, a frame takes no time to send: the buckets alone set the rate. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "engine.h"

#define DEEPEST_DEBT (60.0 * SECOND) /* as in the kernel */

static void propagate(engine *e, wire *w, packet *p) {
    wire_state *s = &w->state;
    if (!s->up || s->drop_next || (s->loss > 0 && random_fraction(&w->random) < s->loss)) {
        s->drop_next -= s->drop_next > 0;
        s->lost++;
        free(p);
        return;
    }
    s->frames++;
    s->bytes += p->length;
    schedule(e, e->now + s->delay, arrive, w, p);
}

static void refill(bucket *b, int64_t elapsed) { b->tokens = fmin(b->depth, b->tokens + elapsed); }

static void charge(bucket *b, const packet *p) {
    b->tokens = fmax(-DEEPEST_DEBT, b->tokens - p->length * b->ns_per_byte);
}

static double wait_for_own_rate(const htb_class *c) { return fmax(-c->assured.tokens, -c->ceiling.tokens); }

static double wait_to_borrow(const wire *w, const htb_class *c) {
    return fmax(-c->ceiling.tokens, wait_for_own_rate(&w->classes[ROOT]));
}

/* A class within its own rate goes before any borrower, and QoS goes before best effort. */
static htb_class *next_to_send(wire *w, bool *borrows) {
    for (int borrowing = 0; borrowing < 2; borrowing++)
        for (htb_class *c = w->classes; c < &w->classes[ROOT]; c++)
            if (c->queued && (borrowing ? wait_to_borrow(w, c) : wait_for_own_rate(c)) <= 0) {
                *borrows = borrowing;
                return c;
            }
    return NULL;
}

static handler wake;

static void drain(engine *e, wire *w) {
    for (int kind = QOS; kind <= ROOT; kind++) {
        refill(&w->classes[kind].assured, e->now - w->refilled_at);
        refill(&w->classes[kind].ceiling, e->now - w->refilled_at);
    }
    w->refilled_at = e->now;

    bool borrows;
    for (htb_class *c; (c = next_to_send(w, &borrows));) {
        packet *p = c->head;
        c->head = p->next;
        c->queued--;
        if (!borrows)
            charge(&c->assured, p);
        charge(&c->ceiling, p);
        charge(&w->classes[ROOT].assured, p);
        charge(&w->classes[ROOT].ceiling, p);
        if (c == &w->classes[QOS])
            w->state.qos_bytes += p->length;
        propagate(e, w, p);
    }

    for (htb_class *c = w->classes; c < &w->classes[ROOT]; c++) {
        if (!c->queued)
            continue;
        int64_t at = e->now + (int64_t)ceil(fmin(wait_for_own_rate(c), wait_to_borrow(w, c)));
        if (at < w->wake_at)
            schedule(e, w->wake_at = at, wake, w, NULL);
    }
}

static void wake(engine *e, void *subject, packet *none) {
    wire *w = subject;
    (void)none;
    if (e->now == w->wake_at) { /* otherwise an earlier wake-up has replaced this one */
        w->wake_at = NEVER;
        drain(e, w);
    }
}

void enter_wire(engine *e, void *subject, packet *p) {
    wire *w = subject;
    if (!p)
        return;
    if (!w->queue_limit) {
        propagate(e, w, p);
        return;
    }
    bool reserved = p->length >= 12 && !memcmp(p->bytes + 6, w->qos_mac, 6);
    htb_class *c = &w->classes[reserved ? QOS : BEST_EFFORT];
    if (c->queued == w->queue_limit) {
        w->state.overflowed++;
        free(p);
        return;
    }
    *(c->queued++ ? &c->tail->next : &c->head) = p;
    c->tail = p;
    drain(e, w);
}

wire *sim_add_wire(engine *e, int64_t from_node, int64_t from_port, int64_t to_node, int64_t to_port) {
    uint32_t id = e->wire_count++;
    wire *w = e->nodes[from_node].ports[from_port] = &e->wires[id];
    *w = (wire){.state.up = true, .id = id, .to_node = to_node, .to_port = to_port, .wake_at = NEVER};
    w->random = random_stream(e, 2ULL * id);
    return w;
}

static bucket full_bucket(double bits_per_second, double burst_bytes) {
    double ns_per_byte = 8.0 * SECOND / bits_per_second;
    return (bucket){ns_per_byte, burst_bytes * ns_per_byte, burst_bytes * ns_per_byte};
}

/* `classes` holds rate, burst, ceiling and ceiling burst for QoS, best effort and the root. */
void sim_shape(wire *w, const double *classes, int64_t queue_limit, const uint8_t *qos_mac) {
    for (int kind = QOS; kind <= ROOT; kind++, classes += 4) {
        w->classes[kind].assured = full_bucket(classes[0], classes[1]);
        w->classes[kind].ceiling = full_bucket(classes[2], classes[3]);
    }
    w->queue_limit = queue_limit;
    memcpy(w->qos_mac, qos_mac, 6);
}

void sim_send(engine *e, wire *w, int64_t at, const uint8_t *frame, int64_t length) {
    schedule(e, at, enter_wire, w, new_packet(e, frame, length));
}
