// Passes frames between pairs of TAP devices, each after its link's delay.
#define _GNU_SOURCE
#include <poll.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

enum {
    LARGEST_FRAME = 16384,
    BYTES_IN_FLIGHT = 64 << 20,  // in one direction: 5 Gbit/s for 100 ms
    BATCH = 64,
};

struct frame {
    struct frame *next;
    int64_t due;
    size_t length;
    char bytes[];
};

struct wire {
    struct frame *first, *last;
    size_t bytes;
};

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static void take_in(struct wire *wire, int tap, int64_t delay) {
    char buffer[LARGEST_FRAME];
    ssize_t length;
    for (int taken = 0; taken < BATCH && (length = read(tap, buffer, sizeof buffer)) > 0; taken++) {
        struct frame *frame = wire->bytes < BYTES_IN_FLIGHT ? malloc(sizeof *frame + length) : NULL;
        if (!frame) continue;
        *frame = (struct frame){.due = now_ns() + delay, .length = length};
        memcpy(frame->bytes, buffer, length);
        *(wire->first ? &wire->last->next : &wire->first) = frame;
        wire->last = frame;
        wire->bytes += length;
    }
}

static void drop_first(struct wire *wire) {
    struct frame *frame = wire->first;
    wire->first = frame->next;
    wire->bytes -= frame->length;
    free(frame);
}

// Returns when the next frame is due.
static int64_t let_out(struct wire *wire, int tap, int64_t now) {
    for (; wire->first && wire->first->due <= now; drop_first(wire)) {
        ssize_t lost_if_the_far_end_is_down = write(tap, wire->first->bytes, wire->first->length);
        (void)lost_if_the_far_end_is_down;
    }
    return wire->first ? wire->first->due : INT64_MAX;
}

// Taps 2n and 2n + 1 are the ends of one link. Runs until `stop` is readable.
void delay_line_run(int count, const int *taps, const int64_t *delays, int stop) {
    struct wire *wires = calloc(count, sizeof *wires);
    int readable = epoll_create1(EPOLL_CLOEXEC);
    for (int i = 0; i < count; i++)
        epoll_ctl(readable, EPOLL_CTL_ADD, taps[i], &(struct epoll_event){EPOLLIN, {.u32 = i}});
    prctl(PR_SET_TIMERSLACK, 1000);

    // epoll's own timeout is in milliseconds, so ppoll does the waiting.
    struct pollfd waits[] = {{.fd = readable, .events = POLLIN}, {.fd = stop, .events = POLLIN}};
    while (wires && !waits[1].revents) {
        struct epoll_event events[BATCH];
        for (int ready = epoll_wait(readable, events, BATCH, 0); ready-- > 0;) {
            int i = events[ready].data.u32;
            if (events[ready].events & EPOLLERR)  // someone deleted the interface
                epoll_ctl(readable, EPOLL_CTL_DEL, taps[i], NULL);
            take_in(&wires[i], taps[i], delays[i]);
        }
        int64_t now = now_ns(), next = now + 1000000000;
        for (int i = 0; i < count; i++) {
            int64_t due = let_out(&wires[i], taps[i ^ 1], now);
            if (due < next) next = due;
        }
        int64_t wait = next - now_ns();
        if (wait < 0) wait = 0;
        ppoll(waits, 2, &(struct timespec){wait / 1000000000, wait % 1000000000}, NULL);
    }
    for (int i = 0; wires && i < count; i++)
        while (wires[i].first) drop_first(&wires[i]);
    free(wires);
    close(readable);
}
