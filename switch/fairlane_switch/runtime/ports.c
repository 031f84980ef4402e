/* Runs a device on network interfaces, in a thread of its own that sleeps when they are idle.
 *
 * Frames come in through memory-mapped rings. They leave by sendmmsg and not by a ring: a transmit ring is
 * freed in order, so one backlogged class of a qdisc would stall the others.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#include "core.h"

enum {
    BATCH = 64,
    SLOT_BYTES = 2048, /* a longer frame comes through the socket's queue instead */
    SLOTS = 1024,
    RING_BYTES = SLOTS * SLOT_BYTES,
    RING_BLOCK_BYTES = 1 << 16,
    VLAN_BYTES = 4,
    OUTBOX_BYTES = BATCH * SLOT_BYTES,
    SOCKET_BUFFER_BYTES = 1 << 28, /* so that the qdisc, not the socket, decides what is dropped */
    QUEUED_FRAME_BYTES = 2304,     /* what the kernel charges a socket for a full-sized frame */
    RETRY_MS = 200,
    ROUNDS_BETWEEN_POLLS = 4,
};

typedef struct {
    u32 number, next_slot, down;
    int receiver, sender;
    u8 *ring;
    FILE *received_dump, *sent_dump;
    char name[IF_NAMESIZE];
} fl_port;

typedef struct fl_ports fl_ports;

/* Frames that wait to be sent. The data thread has one, and Python's packet-outs another. */
typedef struct {
    fl_ports *ports;
    u32 count, used;
    fl_port *targets[BATCH];
    struct iovec frames[BATCH];
    u8 bytes[OUTBOX_BYTES + FL_OUTPUT_BYTES];
} outbox;

struct fl_ports {
    fl_core *core;
    u64 start_ns, timer_ns;
    int poller, timer, events, stopping, running;
    pthread_t thread;
    u32 count;
    fl_port list[FL_PORTS], *by_number[FL_PORTS];
    outbox data, control;
    u8 long_frame[FL_MAX_FRAME];
};

static u64 clock_ns(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (u64)now.tv_sec * 1000000000 + (u64)now.tv_nsec;
}

static void dump(FILE *file, const u8 *frame, u32 size) {
    u64 now_us = clock_ns(CLOCK_REALTIME) / 1000;
    flockfile(file);
    fwrite((u32[]){(u32)(now_us / 1000000), (u32)(now_us % 1000000), size, size}, 4, 4, file);
    fwrite(frame, 1, size, file);
    funlockfile(file);
}

static void flush(outbox *box) {
    struct mmsghdr messages[BATCH];
    for (u32 first = 0; first < box->count; first++) {
        fl_port *port = box->targets[first];
        u32 count = 0;
        for (u32 i = first; port && i < box->count; i++) {
            if (box->targets[i] != port) continue;
            box->targets[i] = 0;
            messages[count++] = (struct mmsghdr){.msg_hdr = {.msg_iov = &box->frames[i], .msg_iovlen = 1}};
            if (port->sent_dump) dump(port->sent_dump, box->frames[i].iov_base, (u32)box->frames[i].iov_len);
        }
        if (count && port->sent_dump) fflush(port->sent_dump);
        /* A call stops at the first frame that the qdisc drops. Step over it. */
        for (u32 done = 0; done < count; done++) {
            int sent = sendmmsg(port->sender, messages + done, count - done, MSG_DONTWAIT);
            done += sent > 0 ? (u32)sent : 0;
        }
    }
    box->count = box->used = 0;
}

/* The frame is already in the outbox, where `core->output` pointed. */
static void transmit(void *context, u32 number, const u8 *frame, u32 size) {
    outbox *box = context;
    fl_port *port = number < FL_PORTS ? box->ports->by_number[number] : 0;
    if (!port) return;
    box->targets[box->count] = port;
    box->frames[box->count++] = (struct iovec){(void *)frame, size};
    box->used += (size + 63) & ~63u;
    if (box->count == BATCH || box->used > OUTBOX_BYTES) flush(box);
    box->ports->core->output = box->bytes + box->used;
}

static u32 backlog(void *context, u32 number) {
    fl_port *port = number < FL_PORTS ? ((outbox *)context)->ports->by_number[number] : 0;
    int bytes = 0;
    return port && !ioctl(port->sender, SIOCOUTQ, &bytes) ? (u32)bytes / QUEUED_FRAME_BYTES : 0;
}

static void set_timer(fl_ports *ports, u64 due_ns) {
    u64 at = ports->start_ns + due_ns;
    struct itimerspec when = {.it_value = {(time_t)(at / 1000000000), (long)(at % 1000000000)}};
    timerfd_settime(ports->timer, TFD_TIMER_ABSTIME, &when, 0);
    ports->timer_ns = due_ns;
}

static void process(outbox *box, const fl_frame *frames, u32 count) {
    fl_ports *ports = box->ports;
    fl_core *core = ports->core;
    pthread_mutex_lock(&core->lock);
    u64 now_ns = clock_ns(CLOCK_MONOTONIC) - ports->start_ns;
    u32 was_pending = core->device.pending;
    core->device.context = box;
    core->output = box->bytes;
    core->pipeline->receive_batch(core, now_ns, frames, count);
    if (core->queued) core->pipeline->serve_queues(core, now_ns);
    if (core->queued && core->queued->due_ns != ports->timer_ns) set_timer(ports, core->queued->due_ns);
    int wake = core->device.pending && !was_pending;
    pthread_mutex_unlock(&core->lock);
    flush(box);
    if (wake) eventfd_write(ports->events, 1);
}

static void inject(fl_core *core, u32 port, const u8 *frame, u32 size) {
    process(&((fl_ports *)core->host)->control, &(fl_frame){frame, port, size}, 1);
}

static struct tpacket2_hdr *slot_at(const fl_port *port, u32 ahead) {
    return (struct tpacket2_hdr *)(port->ring + (port->next_slot + ahead) % SLOTS * SLOT_BYTES);
}

/* Returns how many slots it emptied. */
static u32 receive(fl_ports *ports, fl_port *port) {
    fl_frame frames[BATCH];
    u32 taken = 0, count = 0, status = 0;
    while (taken < BATCH && !(status & TP_STATUS_COPY)) {
        struct tpacket2_hdr *slot = slot_at(port, taken);
        if (!((status = __atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE)) & TP_STATUS_USER)) break;
        __builtin_prefetch(slot_at(port, ++taken + 2));
        u8 *frame = (u8 *)slot + slot->tp_mac;
        ssize_t size = slot->tp_snaplen;
        if (status & TP_STATUS_COPY)
            size = recv(port->receiver, frame = ports->long_frame + VLAN_BYTES, FL_MAX_FRAME - VLAN_BYTES, MSG_DONTWAIT);
        if (size != (ssize_t)slot->tp_len) continue;
        if (status & TP_STATUS_VLAN_VALID) { /* the kernel took the tag out */
            memmove(frame - VLAN_BYTES, frame, 2 * ETH_ALEN);
            frame -= VLAN_BYTES, size += VLAN_BYTES;
            fl_store2(frame + 2 * ETH_ALEN, status & TP_STATUS_VLAN_TPID_VALID ? slot->tp_vlan_tpid : ETH_P_8021Q);
            fl_store2(frame + 2 * ETH_ALEN + 2, slot->tp_vlan_tci);
        }
        __builtin_prefetch(frame);
        frames[count++] = (fl_frame){frame, port->number, (u32)size};
        if (port->received_dump) dump(port->received_dump, frame, (u32)size);
    }
    if (!taken) return 0;
    if (port->received_dump) fflush(port->received_dump);
    process(&ports->data, frames, count);
    for (u32 i = 0; i < taken; i++)
        __atomic_store_n(&slot_at(port, i)->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
    port->next_slot += taken;
    return taken;
}

static int bind_port(const fl_port *port) {
    struct sockaddr_ll address = {.sll_family = AF_PACKET, .sll_ifindex = (int)if_nametoindex(port->name)};
    if (!address.sll_ifindex || bind(port->sender, (struct sockaddr *)&address, sizeof address)) return -1;
    struct packet_mreq promiscuous = {.mr_ifindex = address.sll_ifindex, .mr_type = PACKET_MR_PROMISC};
    setsockopt(port->receiver, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &promiscuous, sizeof promiscuous);
    address.sll_protocol = htons(ETH_P_ALL);
    return bind(port->receiver, (struct sockaddr *)&address, sizeof address);
}

static int take_error(int socket) {
    int error = 0;
    getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    return error;
}

/* The kernel itself resumes an interface that comes up again. One that is made anew needs a new binding. */
static int revive_ports(fl_ports *ports) {
    int still_down = 0;
    for (fl_port *port = ports->list; port < ports->list + ports->count; port++) {
        struct ifreq request = {0};
        memcpy(request.ifr_name, port->name, IF_NAMESIZE);
        if (port->down && !ioctl(port->sender, SIOCGIFFLAGS, &request) && request.ifr_flags & IFF_UP)
            port->down = bind_port(port) != 0;
        still_down |= (int)port->down;
    }
    return still_down;
}

static void *run(void *argument) {
    fl_ports *ports = argument;
    int down = 0;
    u64 revived_ns = 0;
    while (!__atomic_load_n(&ports->stopping, __ATOMIC_ACQUIRE)) {
        struct epoll_event ready[FL_PORTS];
        int count = epoll_wait(ports->poller, ready, FL_PORTS, down ? RETRY_MS : -1);
        for (int round = 0, full = 1; full && round < ROUNDS_BETWEEN_POLLS; round++) {
            full = 0;
            for (int i = 0; i < count; i++)
                if (ready[i].data.ptr) full |= receive(ports, ready[i].data.ptr) == BATCH;
        }
        for (int i = 0; i < count; i++) {
            fl_port *port = ready[i].data.ptr;
            u64 expirations;
            if (!port && read(ports->timer, &expirations, sizeof expirations) > 0) process(&ports->data, 0, 0);
            if (port && ready[i].events & EPOLLERR && take_error(port->receiver)) port->down = down = 1;
        }
        if (down && clock_ns(CLOCK_MONOTONIC) - revived_ns > RETRY_MS * 1000000ull / 2) {
            revived_ns = clock_ns(CLOCK_MONOTONIC);
            down = revive_ports(ports);
        }
    }
    return 0;
}

static int set_option(int socket, int level, int name, int value) {
    return setsockopt(socket, level, name, &value, sizeof value);
}

static int open_dump(FILE **file, const char *path) {
    if (!path) return 0;
    if (!(*file = fopen(path, "we"))) return -1;
    fwrite(&(u32){0xa1b2c3d4}, 4, 1, *file);
    fwrite((u16[]){2, 4}, 2, 2, *file);
    fwrite((u32[]){0, 0, FL_MAX_FRAME, 1}, 4, 4, *file);
    return fflush(*file);
}

/* Returns 0, or an errno. */
int fl_ports_add(fl_ports *ports, u32 number, const char *name, const char *received_dump, const char *sent_dump) {
    if (number >= FL_PORTS || ports->by_number[number] || strlen(name) >= IF_NAMESIZE) return EINVAL;
    fl_port *port = ports->by_number[number] = &ports->list[ports->count++];
    *port = (fl_port){.number = number, .receiver = -1, .sender = -1, .ring = MAP_FAILED};
    strcpy(port->name, name);
    struct tpacket_req ring = {RING_BLOCK_BYTES, RING_BYTES / RING_BLOCK_BYTES, SLOT_BYTES, SLOTS};
    if ((port->receiver = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0)) < 0 ||
        (port->sender = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0)) < 0 ||
        set_option(port->receiver, SOL_PACKET, PACKET_VERSION, TPACKET_V2) ||
        set_option(port->receiver, SOL_PACKET, PACKET_RESERVE, VLAN_BYTES) ||
        set_option(port->receiver, SOL_PACKET, PACKET_COPY_THRESH, 1) ||
        set_option(port->receiver, SOL_PACKET, PACKET_IGNORE_OUTGOING, 1) ||
        setsockopt(port->receiver, SOL_PACKET, PACKET_RX_RING, &ring, sizeof ring) ||
        (port->ring = mmap(0, RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, port->receiver, 0)) == MAP_FAILED ||
        bind_port(port) || open_dump(&port->received_dump, received_dump) || open_dump(&port->sent_dump, sent_dump) ||
        epoll_ctl(ports->poller, EPOLL_CTL_ADD, port->receiver, &(struct epoll_event){EPOLLIN, {port}}))
        return errno;
    if (set_option(port->sender, SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_BUFFER_BYTES))
        set_option(port->sender, SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER_BYTES);
    set_option(port->receiver, SOL_SOCKET, SO_RCVBUFFORCE, 2 * RING_BYTES);
    return 0;
}

/* `events` is an eventfd, raised when there is something for Python. The device's time 0 is `start_ns`. */
fl_ports *fl_ports_create(fl_core *core, u64 start_ns, int events) {
    fl_ports *ports = calloc(1, sizeof *ports);
    if (!ports) return 0;
    ports->core = core, ports->start_ns = start_ns, ports->events = events;
    ports->data.ports = ports->control.ports = ports;
    ports->poller = epoll_create1(EPOLL_CLOEXEC);
    ports->timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
    if (epoll_ctl(ports->poller, EPOLL_CTL_ADD, ports->timer, &(struct epoll_event){EPOLLIN, {0}}))
        return free(ports), NULL;
    core->device.transmit = transmit, core->inject = inject, core->backlog = backlog, core->host = ports;
    return ports;
}

int fl_ports_start(fl_ports *ports) {
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&ports->thread, 0, run, ports);
    pthread_sigmask(SIG_SETMASK, &before, 0);
    if ((ports->running = !error)) pthread_setname_np(ports->thread, "fairlane-ports");
    return error;
}

/* The device may only be destroyed after this. */
void fl_ports_destroy(fl_ports *ports) {
    __atomic_store_n(&ports->stopping, 1, __ATOMIC_RELEASE);
    pthread_mutex_lock(&ports->core->lock);
    set_timer(ports, 0);
    pthread_mutex_unlock(&ports->core->lock);
    if (ports->running) pthread_join(ports->thread, 0);
    for (fl_port *port = ports->list; port < ports->list + ports->count; port++) {
        if (port->ring != MAP_FAILED) munmap(port->ring, RING_BYTES);
        if (port->received_dump) fclose(port->received_dump);
        if (port->sent_dump) fclose(port->sent_dump);
        close(port->receiver);
        close(port->sender);
    }
    close(ports->poller);
    close(ports->timer);
    free(ports);
}
