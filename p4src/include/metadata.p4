// What the stages tell each other about a packet.
#ifndef FAIRLANE_METADATA_P4
#define FAIRLANE_METADATA_P4

#include "headers.p4"
#include "sizes.p4"

typedef bit<16> profile_id_t;    // 0 is plain best effort
typedef bit<16> aggregate_id_t;  // 0 is the default aggregate, by masked flow key
typedef bit<32> cost_t;          // a rate, inverted: microseconds << 16 for each byte; 0 is no limit

const bit<8> ROLE_HOST = 0;
const bit<8> ROLE_SWITCH = 1;
const bit<8> ROLE_INTERNAL = 2;  // between the switches of one combined forwarding element
const bit<8> ROLE_EXTERNAL = 3;  // from such an element to another switch, whose tags it does not believe

// A flow key's context is 0, this, or the port of the neighbour that asks.
const port_t CONTEXT_ANSWERED = 255;

// The first two wait for the controller, so flow state never caches them.
const bit<8> VERDICT_NONE = 0;
const bit<8> VERDICT_REQUEST = 1;
const bit<8> VERDICT_FORWARD = 2;
const bit<8> VERDICT_ADMITTED = 3;
const bit<8> VERDICT_DROP = 4;
const bit<8> VERDICT_DETOUR = 5;
const bit<8> VERDICT_CONTROLLER = 6;
const bit<8> VERDICT_NOT_HOSTED = 7;

// Why the controller hears of a packet. Each reason has a budget on each port.
const bit<8> REASON_MISS = 1;
const bit<8> REASON_REQUEST = 2;
const bit<8> REASON_RULE = 3;
const bit<8> REASON_PROBE = 4;
const bit<8> REASON_PEER = 5;
const bit<8> REASON_QUERY = 7;
const bit<8> REASON_NEW_FLOW = 8;
const bit<8> REASON_NEWCOMER = 9;
const bit<8> REASON_PERIODIC = 10;
const bit<8> REASON_PULLED = 11;
const bit<8> REASON_UNCACHED = 12;
const bit<8> REASON_NEIGHBOUR = 15;  // not for the controller: the budget of ARP and solicitations

const bit<8> DROP_MALFORMED = 1;
const bit<8> DROP_FORGED = 2;
const bit<8> DROP_RULE = 3;
const bit<8> DROP_DEAD_PORT = 4;
const bit<8> DROP_BUDGET = 5;
const bit<8> DROP_BUCKET = 6;
const bit<8> DROP_FLOW_SHARE = 7;
const bit<8> DROP_AGGREGATE_SHARE = 8;
const bit<8> DROP_NOT_HOSTED = 9;
const bit<8> DROP_TOKEN = 10;

const bit<8> MISS_FIELDS = 2;  // the field list of a copy that reports a cache miss

// Bits of settings.packet_rules, so that a switch pays only for the kinds of rule that it holds.
const bit<8> USES_VERDICTS = 0x01;
const bit<8> USES_PROFILES = 0x02;
const bit<8> USES_AGGREGATES = 0x04;
const bit<8> USES_REWRITES = 0x08;
const bit<8> USES_CLASSES = 0x10;
const bit<8> USES_TRIGGERS = 0x20;
const bit<8> USES_WINDOW = 0x40;
const bit<8> USES_ACTIVATION = 0x80;

// Why a packet is in the parser. The last two parse it as plain bytes.
const bit<8> PASS_FIRST = 0;
const bit<8> PASS_AGAIN = 1;
const bit<8> PASS_FETCH = 2;
const bit<8> PASS_REWRITE = 3;

// Field lists: what outlasts a resubmission, a recirculation and a clone.
const bit<8> KEEP_FOR_AGAIN = 3;
const bit<8> KEEP_FOR_REWRITE = 4;
const bit<8> KEEP_FOR_ANNOUNCEMENT = 5;
const bit<32> ANNOUNCEMENT_SESSION = 1;
const bit<32> INSTANCE_INGRESS_CLONE = 1;

struct settings_t {
    bit<32> generation;
    bit<32> flow_timeout;  // this and the other times are microseconds
    bit<32> report_interval;
    bit<32> burst_tolerance;
    bit<32> credit_tolerance;
    bit<32> tcp_tolerance;
    bit<32> warning_spacing;
    bit<1> ecn;
    bit<8> packet_rules;
}

struct flow_key_t {
    address_t src;
    address_t dst;
    bit<16> src_port;
    bit<16> dst_port;
    bit<8> protocol;
    bit<8> tos;
    bit<12> vlan;
    bit<4> family;  // 4, 6 or 0
    port_t in_port;
    port_t context;
    bit<80> rest;   // all but the addresses, as flow state stores it
}

#define PACK_REST(k) (k.context ++ k.in_port ++ k.family ++ k.vlan ++ k.tos ++ k.protocol ++ k.src_port ++ k.dst_port)

// What the rule tables say of a flow, and flow state caches.
struct decision_t {
    bit<8> verdict;
    port_t port;
    port_t failover;
    rule_id_t rule;
    profile_id_t profile;
    aggregate_id_t aggregate;
}

struct flow_t {
    bit<32> set;
    bit<32> slot;
    bool has_slot;
    bool is_new;
    bool cached;
    bool wants_rule;  // the rule cache has no entry for it
}

// Where a frame's headers are, in bytes from its start.
struct layout_t {
    bit<8> l3;
    bit<8> l4;    // 0 if it has none in the window
    bit<4> ihl;   // 0 unless it is IPv4
    bit<8> protocol;
    bit<1> malformed;
    bit<32> end;  // of the datagram, before any padding
}

// BMv2 forgets these when it resubmits a packet.
struct arrived_t {
    bit<9> port;
    microseconds_t time;
}

struct announcement_t {
    token_text_t token;
    bit<16> index;
    port_t came_from;
}

struct metadata_t {
    settings_t settings;
    flow_key_t key;
    decision_t decision;
    flow_t flow;
    microseconds_t now;
    bit<32> length;    // of the frame, without our own headers
    port_t in_port;
    bit<8> role;
    bool is_traffic;   // a user's frame, still on its way through the stages
    bool asked;
    bool answered;
    bool delegated;    // answered by a switch that holds some of our users' rules
    bool finds_neighbour;
    bool newcomer;     // its aggregate has no share yet
    @field_list(KEEP_FOR_REWRITE) bool qos_class;
    @field_list(KEEP_FOR_REWRITE) port_t out_port;  // 0 until chosen
    bit<8> punt;       // a REASON_, or 0
    bit<8> drop;       // a DROP_, or 0

    // For packet rules.
    decision_t chosen;
    bit<32> lane;      // sets the packets that they chose apart from the rest of their flow
    @field_list(KEEP_FOR_AGAIN, KEEP_FOR_REWRITE) bit<8> pass;
    @field_list(KEEP_FOR_AGAIN) arrived_t arrived;
    @field_list(KEEP_FOR_AGAIN) window_t window;
    @field_list(KEEP_FOR_AGAIN) slots_t active;
    @field_list(KEEP_FOR_AGAIN) slots_t triggered;
    @field_list(KEEP_FOR_REWRITE) layout_t layout;
    @field_list(KEEP_FOR_REWRITE) rule_id_t rewrite;
    @field_list(KEEP_FOR_ANNOUNCEMENT) announcement_t announcement;
    @field_list(MISS_FIELDS) five_tuple_t missed;
}

// Packets a second, indexed by port ++ reason, so that no flood uses up another's allowance.
@id(1) meter(PORTS * 16, MeterType.packets) budgets;

#define SPEND_BUDGET(reason, colour) \
    budgets.execute_meter((bit<32>)(meta.in_port ++ (bit<4>)(reason)), colour)
const bit<2> GREEN = 0;

#endif
