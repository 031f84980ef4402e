// Every size in the pipeline. The controller reads them from the P4Info.
#ifndef FAIRLANE_SIZES_P4
#define FAIRLANE_SIZES_P4

// The large build sets this to 18, for two million slots.
#ifndef FLOW_SET_BITS
#define FLOW_SET_BITS 11
#endif
#define FLOW_SETS (1 << FLOW_SET_BITS)
#define FLOW_SLOTS (FLOW_SETS * 8)

#define PORTS 256
#define CPU_PORT 255
#define RULES 16384
#define ROUTES 65536
#define RULE_IDS 32768
#define PROFILES 16384
#define SHARES 16384

#define WINDOW_BYTES 128
#define WINDOW_BITS 1024
#define SLOTS 512  // inactive flows on one switch
#define ANNOUNCEMENTS 8192
#define CHANNEL_BUCKETS 256

#endif
