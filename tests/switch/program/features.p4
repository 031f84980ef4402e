// One of each v1model feature, chosen by a frame's first byte. After a change, run ./build.
#include <core.p4>
#include <v1model.p4>

enum bit<8> Op {
    Exact = 1, Prefix = 2, Ternary = 3, Select = 4, Register = 5, Meter = 6, Digest = 7, Multicast = 8,
    Clone = 9, Loop = 10, Truncate = 11, Queue = 12, Hash = 13, Punt = 14, Stack = 15, Varbit = 16,
    Union = 17, Assert = 18, Resubmit = 19, Random = 20, Large = 21, Drop = 22, EgressClone = 23
}

header command_t { Op op; bit<32> a; bit<32> b; bit<32> result; bit<8> padding; }
header label_t { bit<7> value; bit<1> last; }
header option_t { bit<8> first; varbit<32> middle; bit<8> last; }
header short_t { bit<8> value; }
header long_t { bit<16> value; }
header_union either_t { short_t small; long_t big; }
@controller_header("packet_in") header packet_in_t { bit<9> port; bit<7> reason; }
@controller_header("packet_out") header packet_out_t { bit<9> port; bit<7> unused; }

struct headers_t {
    packet_in_t packet_in;
    packet_out_t packet_out;
    command_t command;
    label_t[3] labels;
    option_t option;
    either_t either;
}
struct metadata_t {
    @field_list(1) bit<32> kept;
    bit<32> lost;
    bit<1> special;
}
struct report_t { bit<32> a; bit<9> port; }

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    value_set<bit<32>>(4) specials;

    state start {
        transition select(standard.ingress_port) { 255: from_controller; default: command; }
    }
    state from_controller { packet.extract(hdr.packet_out); transition command; }
    state command {
        packet.extract(hdr.command);
        transition select(hdr.command.op) {
            Op.Stack: label;
            Op.Varbit: option;
            Op.Union: small;
            default: check;
        }
    }
    state check { transition select(hdr.command.a) { specials: special; default: accept; } }
    state special { meta.special = 1; transition accept; }
    state label {
        packet.extract(hdr.labels.next);
        transition select(hdr.labels.last.last) { 0: label; default: accept; }
    }
    state option { packet.extract(hdr.option, hdr.command.a); transition accept; }
    state small { packet.extract(hdr.either.small); transition accept; }
}

#define A hdr.command.a
#define B hdr.command.b
#define RESULT hdr.command.result
#define OP(name) hdr.command.op == Op.name

control In(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    direct_counter(CounterType.packets_and_bytes) hits;
    direct_meter<bit<2>>(MeterType.packets) limits;
    counter(4, CounterType.packets_and_bytes) traffic;
    meter(4, MeterType.bytes) buckets;
    register<bit<32>>(4) cells;
    register<bit<32>>(1 << 21) pointers;
    register<bit<64>>(1 << 20) totals;
    action_selector(HashAlgorithm.identity, 64, 16) choices;

    action answer(bit<32> value) { RESULT = value; }
    action answer_colour() {
        bit<2> colour;
        limits.read(colour);
        RESULT = (bit<32>)colour;
    }

    table exact_table {
        key = { A: exact @name("a"); }
        actions = { answer; answer_colour; @defaultonly NoAction; }
        counters = hits;
        meters = limits;
        support_timeout = true;
        size = 4;
    }
    table prefix_table {
        key = { A: lpm @name("a"); }
        actions = { answer; }
        const default_action = answer(0);
        size = 4096;
    }
    table ternary_table {
        key = { A: ternary @name("a"); B: range @name("b"); hdr.command.padding: optional @name("padding"); }
        actions = { answer; }
        default_action = answer(0);
        size = 4096;
    }
    table selector_table {
        key = { A: exact @name("a"); hdr.command.padding: selector; }
        actions = { answer; }
        implementation = choices;
    }
    table constant_table {
        key = { B: ternary @name("b"); }
        actions = { answer; }
        const entries = { 1 &&& 1: answer(10); 2 &&& 2: answer(20); }
    }

    apply {
        standard.egress_spec = hdr.packet_out.isValid() ? hdr.packet_out.port : 2;
        if (standard.parser_error != error.NoError) {
            standard.egress_spec = standard.parser_error == error.PacketTooShort ? 9w3 :
                                   (standard.parser_error == error.StackOutOfBounds ? 9w4 : 9w5);
        } else if (meta.special == 1) {
            standard.egress_spec = 6;
        } else if (OP(Exact)) {
            exact_table.apply();
        } else if (OP(Prefix)) {
            prefix_table.apply();
        } else if (OP(Ternary)) {
            ternary_table.apply();
        } else if (OP(Select)) {
            if (selector_table.apply().miss) { constant_table.apply(); }
        } else if (OP(Register)) {
            cells.read(RESULT, A);
            cells.write(A, B);
            traffic.count(A);
        } else if (OP(Meter)) {
            buckets.execute_meter(A, RESULT);
        } else if (OP(Digest)) {
            digest<report_t>(1, {A, standard.ingress_port});
        } else if (OP(Multicast)) {
            standard.mcast_grp = (bit<16>)A;
        } else if (OP(Clone)) {
            meta.kept = B;
            meta.lost = 1;
            clone_preserving_field_list(CloneType.I2E, A, 1);
            B = 0;
        } else if (OP(Resubmit)) {
            RESULT = meta.kept;
            meta.kept = meta.kept + 1;
            if (meta.kept <= A) { resubmit_preserving_field_list(1); }
        } else if (OP(Truncate)) {
            truncate(A);
        } else if (OP(Queue)) {
            standard.priority = (bit<3>)A;
        } else if (OP(Hash)) {
            if (RESULT == 0) {
                hash(RESULT, HashAlgorithm.crc32, 32w0, {A, B}, 64w1 << 32);
            } else if (RESULT == 1) {
                hash(RESULT, HashAlgorithm.crc32, 32w0, {A, B, A, B, hdr.command.padding, A}, 64w1 << 32);
            } else if (RESULT == 2) {
                hash(RESULT, HashAlgorithm.crc16, 32w0, {A, B, hdr.command.padding}, 32w1 << 16);
            } else {
                hash(RESULT, HashAlgorithm.csum16, 32w0, {A, B, hdr.command.padding}, 32w1 << 16);
            }
        } else if (OP(Punt)) {
            hdr.packet_in = {standard.ingress_port, (bit<7>)A};
            standard.egress_spec = 255;
        } else if (OP(Stack)) {
            if (A == 0) {
                hdr.labels.pop_front(1);
            } else {
                hdr.labels.push_front(1);
                hdr.labels[0] = {(bit<7>)A, 0};
            }
        } else if (OP(Varbit)) {
            hdr.option.last = hdr.option.first;
        } else if (OP(Union)) {
            hdr.either.big = {(bit<16>)hdr.either.small.value + 0x100};
        } else if (OP(Assert)) {
            log_msg("a is {} and b is {}", {A, B});
            assert(A == B);
        } else if (OP(Random)) {
            random(RESULT, A, B);
        } else if (OP(Large)) {
            bit<32> place;
            bit<64> total;
            pointers.read(place, A);
            pointers.write(A, B);
            totals.read(total, place);
            totals.write(place, total + (bit<64>)A);
            RESULT = (bit<32>)total;
        } else if (OP(Drop)) {
            mark_to_drop(standard);
        }
    }
}

control Out(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    apply {
        if (OP(Multicast)) {
            RESULT = (bit<32>)standard.egress_rid;
        } else if (OP(Clone)) {
            RESULT = meta.kept + meta.lost + (standard.instance_type << 16);
        } else if (OP(EgressClone)) {
            RESULT = RESULT + 1;
            if (standard.instance_type == 0) { clone(CloneType.E2E, A); }
        } else if (OP(Queue)) {
            B = (bit<32>)standard.enq_qdepth;
            RESULT = standard.deq_timedelta;
        } else if (OP(Loop) && RESULT < A) {
            RESULT = RESULT + 1;
            recirculate_preserving_field_list(1);
        }
    }
}

control Nothing(inout headers_t hdr, inout metadata_t meta) { apply {} }

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.command);
        packet.emit(hdr.labels);
        packet.emit(hdr.option);
        packet.emit(hdr.either);
    }
}

V1Switch(Parse(), Nothing(), In(), Out(), Nothing(), Deparse()) main;
