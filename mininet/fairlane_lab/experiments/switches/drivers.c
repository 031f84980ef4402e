/* Offers frames faster than Python could: straight to a device, or to a packet socket. */
#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>

#include "core.h"

enum { BATCH = 64, FRAME_ROOM = 128, SOURCE_ADDRESS = 26, DESTINATION_ADDRESS = 30, SOURCE_PORT = 34 };

static u64 clock_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (u64)now.tv_sec * 1000000000 + (u64)now.tv_nsec;
}

#ifdef __x86_64__
const int counts_cycles = 1;
static u64 cycles(void) {
    __builtin_ia32_lfence();
    return __builtin_ia32_rdtsc();
}
#else
const int counts_cycles = 0;
static u64 cycles(void) { return 0; }
#endif

static void count_frame(void *context, u32 port, const u8 *frame, u32 size) {
    (void)port, (void)frame, (void)size;
    ++*(u64 *)context;
}

/* Gives port 1 a frame of each flow in turn, in the batches that a live switch takes from its ring.
 * A flow is three words: source, destination and ports. Returns the cycles spent in the pipeline. */
u64 offer_flows(fl_core *core, const u8 *model, u32 size, const u32 *flows, u64 count, u64 gap_ns, u64 *forwarded) {
    _Alignas(64) u8 bytes[BATCH][FRAME_ROOM];
    fl_frame frames[BATCH];
    u64 spent = 0;
    core->device.transmit = count_frame;
    core->device.context = forwarded;
    for (u64 done = 0; done < count;) {
        u32 batch = 0;
        for (; batch < BATCH && done < count; batch++, done++) {
            memcpy(bytes[batch], model, size);
            fl_store4(bytes[batch] + SOURCE_ADDRESS, flows[3 * done]);
            fl_store4(bytes[batch] + DESTINATION_ADDRESS, flows[3 * done + 1]);
            fl_store4(bytes[batch] + SOURCE_PORT, flows[3 * done + 2]);
            frames[batch] = (fl_frame){bytes[batch], 1, size};
        }
        u64 start = cycles();
        core->pipeline->receive_batch(core, core->now_ns + batch * gap_ns, frames, batch);
        spent += cycles() - start;
    }
    return spent;
}

/* Sends one frame again and again for a while, at a rate or, for 0, flat out. Returns how many it sent. */
u64 flood(int socket, const u8 *frame, u32 size, double rate, double seconds) {
    struct iovec content = {(void *)frame, size};
    struct mmsghdr messages[BATCH];
    for (u32 i = 0; i < BATCH; i++) messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &content, .msg_iovlen = 1}};
    u64 start = clock_ns(), sent = 0;
    for (double elapsed; (elapsed = (double)(clock_ns() - start) / 1e9) < seconds;) {
        double owed = rate ? rate * elapsed - (double)sent : BATCH;
        int count = owed < 1 ? 0 : sendmmsg(socket, messages, owed < BATCH ? (u32)owed : BATCH, MSG_DONTWAIT);
        sent += count > 0 ? (u64)count : 0;
        if (owed < BATCH) nanosleep(&(struct timespec){.tv_nsec = 100000}, 0);
    }
    return sent;
}

/* Sends damaged copies of a frame, each in a block of just its size, so that a sanitizer sees any overrun. */
void offer_damaged(fl_core *core, u32 port, const u8 *model, u32 size) {
    fl_frame frames[BATCH];
    u64 forwarded = 0;
    core->device.transmit = count_frame;
    core->device.context = &forwarded;
    for (u32 i = 0; i < BATCH; i++) {
        u32 length = (u32)(fl_random(core) % 4 ? size : fl_random(core) % (size + 1));
        u8 *frame = memcpy(malloc(length), model, length);
        for (u64 changes = length ? 1u << fl_random(core) % 5 : 0; changes; changes--) {
            u64 random = fl_random(core), reach = random & 1 && length > 80 ? 80 : length;
            frame[(random >> 16) % reach] = random & 2 ? (u8)(random >> 8) : random & 4 ? 0xff : 0;
        }
        frames[i] = (fl_frame){frame, port, length};
    }
    core->pipeline->receive_batch(core, core->now_ns + fl_random(core) % 1000000, frames, BATCH);
    for (u32 i = 0; i < BATCH; i++) free((void *)frames[i].bytes);
}
