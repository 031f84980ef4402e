/* A bulk TCP sender's congestion control: Reno or CUBIC (RFC 9438), with ECN, a tail probe and timeouts.
 *
 * Only the rate matters here, so a lost segment is followed by a new one and never sent again. Each
 * acknowledgement names a segment and counts all that have arrived, which tells the sender what SACK would. */
#include <math.h>
#include <string.h>

#include "engine.h"

#define INITIAL_WINDOW 10
#define LARGEST_WINDOW 4096 /* Linux's largest default receive buffer, in segments */
#define LEAST_TIMEOUT (200 * MILLISECOND)
#define PROBE_MARGIN (2 * MILLISECOND)
#define CUBIC_C 0.4
#define CUBIC_BETA 0.7
#define ACK_FIELD 8

static uint32_t in_flight(const flow *f) { return f->sequence - f->tcp.resolved; }

static bool may_probe(const tcp_state *t) { return t->rtt && !t->probed && t->resolved > t->recovery_end; }

static int64_t silence_limit(const tcp_state *t) {
    if (may_probe(t))
        return 2 * t->rtt + PROBE_MARGIN;
    return ldexp(t->rtt ? t->rtt + fmax(LEAST_TIMEOUT, 4 * t->rtt_variation) : SECOND, fmin(t->timeouts, 9));
}

static void back_off(const engine *e, flow *f) {
    tcp_state *t = &f->tcp;
    t->peak = t->window < t->peak ? t->window * (1 + CUBIC_BETA) / 2 : t->window;
    t->window = t->threshold = fmax(2, t->window * (f->plan.kind == CUBIC ? CUBIC_BETA : 0.5));
    t->recovery_end = f->sequence;
    t->epoch = e->now;
}

static void grow(const engine *e, flow *f) {
    tcp_state *t = &f->tcp;
    double step = 1;
    if (t->window < t->threshold) {
        step = t->window;
    } else if (f->plan.kind == CUBIC) {
        double plateau = cbrt(fmax(0, t->peak - t->threshold) / CUBIC_C);
        double target = t->peak + CUBIC_C * pow((e->now - t->epoch + t->rtt) / SECOND - plateau, 3);
        double like_reno = 3 * (1 - CUBIC_BETA) / (1 + CUBIC_BETA);
        step = fmax(like_reno, fmin(target - t->window, t->window / 2));
    }
    t->window = fmin(LARGEST_WINDOW, t->window + step / t->window);
}

static handler wake;

static void advance(engine *e, flow *f) {
    tcp_state *t = &f->tcp;
    if (e->now >= f->plan.stop)
        return;
    if (in_flight(f) && e->now >= t->silent_since + silence_limit(t)) {
        if (may_probe(t)) {
            send_data(e, f);
        } else {
            if (!t->timeouts++)
                back_off(e, f);
            t->window = 1;
            t->resolved = t->recovery_end = f->sequence;
        }
        t->probed = true;
        t->silent_since = e->now;
    }
    if (in_flight(f) + 1 <= t->window && e->now >= t->next_send) {
        if (!in_flight(f))
            t->silent_since = e->now;
        send_data(e, f);
        t->next_send = e->now + ceil(f->plan.interval);
    }
    int64_t at = in_flight(f) + 1 <= t->window ? t->next_send : t->silent_since + silence_limit(t);
    if (at < t->wake_at)
        schedule(e, t->wake_at = at, wake, f, NULL);
}

static void wake(engine *e, void *subject, packet *none) {
    flow *f = subject;
    (void)none;
    if (e->now == f->tcp.wake_at) {
        f->tcp.wake_at = NEVER;
        advance(e, f);
    }
}

void tcp_start(engine *e, flow *f) {
    int64_t at = f->plan.start + f->plan.jitter * random_fraction(&f->random);
    f->tcp = (tcp_state){.window = INITIAL_WINDOW, .threshold = LARGEST_WINDOW, .wake_at = at};
    schedule(e, at, wake, f, NULL);
}

void tcp_acknowledge(engine *e, flow *f, uint32_t host, stamp mark, bool congested) {
    uint32_t delivered = __builtin_bswap32(++f->tcp.delivered);
    memcpy(f->reply->bytes + f->plan.ports_offset + ACK_FIELD, &delivered, sizeof delivered);
    mark.kind = congested ? ACK_WITH_ECHO : ACK;
    enter_wire(e, e->nodes[host].ports[0], stamped(e, f->reply, mark));
}

void tcp_on_ack(engine *e, flow *f, const packet *ack, stamp mark) {
    tcp_state *t = &f->tcp;
    if (mark.sequence < t->resolved)
        return;
    double sample = e->now - mark.sent_at;
    t->rtt_variation = t->rtt ? 0.75 * t->rtt_variation + 0.25 * fabs(t->rtt - sample) : sample / 2;
    t->rtt = t->rtt ? 0.875 * t->rtt + 0.125 * sample : sample;

    uint32_t delivered;
    memcpy(&delivered, ack->bytes + f->plan.ports_offset + ACK_FIELD, sizeof delivered);
    uint32_t losses = mark.sequence + 1 - __builtin_bswap32(delivered);
    if (mark.sequence >= t->recovery_end) {
        if (!t->timeouts && (losses > t->losses || mark.kind == ACK_WITH_ECHO))
            back_off(e, f);
        else if (2 * in_flight(f) >= t->window)
            grow(e, f);
    }
    t->losses = losses;
    t->resolved = mark.sequence + 1;
    t->silent_since = e->now;
    t->timeouts = t->probed = 0;
    advance(e, f);
}
