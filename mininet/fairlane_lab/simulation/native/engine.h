/* The simulator's packet path: an event queue, wires, traffic sources, and calls into each switch.
 * Times are nanoseconds of virtual time. `engine.py` calls the functions that begin with `sim_`. */
#ifndef FAIRLANE_ENGINE_H
#define FAIRLANE_ENGINE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "device.h"

#define SECOND 1000000000LL
#define MILLISECOND 1000000LL
#define NEVER INT64_MAX
#define PORTS 512

typedef struct engine engine;

typedef struct packet {
    struct packet *next;
    uint32_t length;
    uint8_t bytes[];
} packet;

/* Linux's way of keeping a token bucket: tokens are time, and a class may send until they go negative. */
typedef struct {
    double ns_per_byte, depth, tokens;
} bucket;

typedef struct {
    bucket assured, ceiling;
    packet *head, *tail;
    uint32_t queued;
} htb_class;

enum { QOS, BEST_EFFORT, ROOT };

/* Mirrored by `WireState` in engine.py. */
typedef struct {
    int64_t delay;
    double loss;
    int64_t up, tapped, drop_next;
    int64_t frames, bytes, qos_bytes, overflowed, lost;
} wire_state;

/* One direction of a link. */
typedef struct {
    wire_state state;
    uint32_t id, to_node, to_port;
    uint64_t random;
    uint32_t queue_limit; /* 0 on a link without a rate */
    uint8_t qos_mac[6];
    htb_class classes[3];
    int64_t refilled_at, wake_at;
} wire;

typedef struct {
    engine *engine;
    bool is_switch;
    fl_device *device; /* NULL while the switch is stopped */
    int64_t clock_offset;
    int64_t digests_wait_until, patience; /* see sim_let_digests_wait */
    wire *ports[PORTS]; /* a host uses port 0 */
} node;

/* Mirrored by `ARRIVAL` in engine.py. */
typedef struct {
    int64_t sent_at, received_at;
    uint32_t sequence, marked;
} arrival;

/* Mirrored by `FlowPlan` in engine.py. The pointers are to Python's arrays. */
typedef struct {
    int64_t src;
    int64_t origin, start, stop; /* bins count from `origin` */
    double interval, phase, jitter;
    int64_t kind, ports_offset, new_flow_per_packet;
    int64_t bin, bins, arrival_room;
    const bool *is_sink; /* by node: every host with the flow's destination address is one */
    int64_t *totals, *sent, *received;
    arrival *arrivals;
} flow_plan;

enum { UDP, RENO, CUBIC };
enum { SENT_PACKETS, RECEIVED_PACKETS, LONGEST_GAP };

typedef struct {
    double window, threshold, peak, rtt, rtt_variation;
    int64_t epoch, silent_since, next_send, wake_at;
    uint32_t resolved, recovery_end, losses, timeouts, delivered;
    bool probed;
} tcp_state;

typedef struct {
    flow_plan plan;
    uint32_t id, sequence;
    uint64_t random;
    int64_t last_arrival;
    packet *frame, *reply;
    tcp_state tcp;
} flow;

/* The last bytes of a generated frame, by which it is known wherever it has been. */
typedef struct __attribute__((packed)) {
    uint16_t kind;
    uint32_t flow, sequence;
    int64_t sent_at;
} stamp;

enum { DATA = 0xf1a5, ACK, ACK_WITH_ECHO };

typedef void handler(engine *, void *subject, packet *);

typedef struct {
    int64_t at;
    uint64_t order;
    handler *handle;
    void *subject;
    packet *packet;
} event;

struct engine {
    /* Python reads these four. */
    int64_t now, out_of_memory;
    uint8_t *log;
    size_t log_length;

    size_t log_room;
    uint64_t seed, order;
    event *events;
    size_t event_count, event_room;
    node *nodes;
    wire *wires;
    flow **flows;
    size_t wire_count, flow_count, flow_room;
    node *calling; /* the switch that has something for its controller */
};

/* events.c */
void schedule(engine *, int64_t at, handler *, void *subject, packet *);
packet *new_packet(engine *, const uint8_t *bytes, uint32_t length);
bool make_room(engine *, void *array, size_t *room, size_t needed, size_t item_size);
uint64_t random_stream(const engine *, uint64_t name);
double random_fraction(uint64_t *stream);
void arrive(engine *, void *wire, packet *);

/* wires.c */
void enter_wire(engine *, void *wire, packet *);

/* flows.c */
packet *stamped(engine *, const packet *template, stamp);
void send_data(engine *, flow *);
void host_receive(engine *, uint32_t host, const packet *);

/* tcp.c */
void tcp_start(engine *, flow *);
void tcp_acknowledge(engine *, flow *, uint32_t host, stamp, bool congested);
void tcp_on_ack(engine *, flow *, const packet *, stamp);

#endif
