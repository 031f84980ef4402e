// The parser and the deparser. A parser error leaves the rest of the frame as payload.
#ifndef FAIRLANE_PARSER_P4
#define FAIRLANE_PARSER_P4

#include "metadata.p4"

error { BadIpHeader }

parser FrameParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                   inout standard_metadata_t standard) {
    state start {
        meta.length = standard.packet_length;
        transition select(standard.ingress_port) {
            CPU_PORT: from_controller;
            default: outermost;
        }
    }

    state from_controller {
        packet.extract(hdr.packet_out);
        meta.length = meta.length - hdr.packet_out.minSizeInBytes();
        transition select(hdr.packet_out.mode) {
            SEND_ARRIVING: outermost;
            default: accept;
        }
    }

    state outermost {
        ethernet_t outer = packet.lookahead<ethernet_t>();
        transition select(outer.dst, outer.ether_type) {
            (ENVELOPE_MAC, ETHERTYPE_FAIRLANE): envelope;
            default: ethernet;
        }
    }

    state envelope {
        packet.extract(hdr.envelope);
        meta.length = meta.length - hdr.envelope.minSizeInBytes();
        transition select(hdr.envelope.kind) {
            KIND_ASK: ethernet;
            KIND_ANSWER: ethernet;
            default: accept;
        }
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_IPV4: ipv4;
            ETHERTYPE_IPV6: ipv6;
            ETHERTYPE_ARP: arp;
            ETHERTYPE_VLAN: vlan;
            default: accept;
        }
    }

    state vlan {
        packet.extract(hdr.vlan);
        meta.key.vlan = hdr.vlan.id;
        transition select(hdr.vlan.ether_type) {
            ETHERTYPE_IPV4: ipv4;
            ETHERTYPE_IPV6: ipv6;
            ETHERTYPE_ARP: arp;
            default: accept;
        }
    }

    state arp {
        packet.extract(hdr.arp);
        transition accept;
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        meta.key.protocol = hdr.ipv4.protocol;
        verify(hdr.ipv4.version == 4 && hdr.ipv4.ihl >= 5, error.BadIpHeader);
        transition select(hdr.ipv4.ihl) {
            5: ipv4_payload;
            default: ipv4_options;
        }
    }

    state ipv4_options {
        packet.extract(hdr.ipv4_options, ((bit<32>)hdr.ipv4.ihl - 5) << 5);
        transition ipv4_payload;
    }

    // Only a datagram's first fragment has ports.
    state ipv4_payload {
        transition select(hdr.ipv4.fragment_offset, hdr.ipv4.protocol) {
            (0, PROTOCOL_TCP): transport;
            (0, PROTOCOL_UDP): transport;
            default: accept;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        meta.key.protocol = hdr.ipv6.next_header;
        verify(hdr.ipv6.version == 6, error.BadIpHeader);
        transition select(hdr.ipv6.next_header) {
            PROTOCOL_HOP_BY_HOP: ipv6_extension;
            PROTOCOL_ROUTING: ipv6_extension;
            PROTOCOL_OPTIONS: ipv6_extension;
            default: ipv6_payload;
        }
    }

    state ipv6_extension {
        bit<32> units = (bit<32>)packet.lookahead<bit<16>>()[7:0];
        packet.extract(hdr.ipv6_extension, (units << 6) + 48);
        meta.key.protocol = hdr.ipv6_extension.next_header;
        transition ipv6_payload;
    }

    state ipv6_payload {
        transition select(meta.key.protocol) {
            PROTOCOL_TCP: transport;
            PROTOCOL_UDP: transport;
            PROTOCOL_ICMPV6: icmpv6;
            PROTOCOL_FRAGMENT: ipv6_fragment;
            default: accept;
        }
    }

    state ipv6_fragment {
        packet.extract(hdr.ipv6_fragment);
        meta.key.protocol = hdr.ipv6_fragment.next_header;
        transition select(hdr.ipv6_fragment.offset, hdr.ipv6_fragment.next_header) {
            (0, PROTOCOL_TCP): transport;
            (0, PROTOCOL_UDP): transport;
            default: accept;
        }
    }

    state icmpv6 {
        transition select(packet.lookahead<bit<8>>()) {
            NEIGHBOUR_SOLICITATION: solicitation;
            default: accept;
        }
    }

    state solicitation {
        packet.extract(hdr.solicitation);
        transition accept;
    }

    state transport {
        packet.extract(hdr.transport);
        meta.key.src_port = hdr.transport.src_port;
        meta.key.dst_port = hdr.transport.dst_port;
        transition accept;
    }
}

control FrameDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.missed);
        packet.emit(hdr.envelope);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.vlan);
        packet.emit(hdr.arp);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv4_options);
        packet.emit(hdr.ipv6);
        packet.emit(hdr.ipv6_extension);
        packet.emit(hdr.ipv6_fragment);
        packet.emit(hdr.transport);
        packet.emit(hdr.solicitation);
    }
}

#endif
