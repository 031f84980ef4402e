/* How C code drives a switch: push a frame in at a given time, and get the frames that come out.
 *
 * A device has no thread and reads no clock, and a process may hold any number of them. Python makes one
 * (`fairlane_switch.device.Device`) and hands over its `address`. The calls go through pointers, so a host
 * needs this header and nothing to link against.
 */
#ifndef FAIRLANE_DEVICE_H
#define FAIRLANE_DEVICE_H

#include <stdint.h>

typedef struct fl_device fl_device;

enum { FL_PENDING_OTHER = 1, FL_PENDING_DIGEST = 2 };

struct fl_device {
    /* Takes one frame through the pipeline, and calls `transmit` for each result before it returns.
     * `now_ns` counts from the start of the switch and never goes back. Not re-entrant for one device. */
    void (*receive)(fl_device *device, uint64_t now_ns, uint32_t port, const uint8_t *frame, uint32_t length);

    /* Set by the host. `frame` is valid only during the call. Packet-outs from Python arrive here too.
     * Frames for the CPU port do not: they become packet-ins. */
    void (*transmit)(void *context, uint32_t port, const uint8_t *frame, uint32_t length);
    void *context;

    /* Non-zero, with a bit for each kind, while packet-ins or digests wait for Python to call `Device.poll`. */
    uint32_t pending;
};

#endif
