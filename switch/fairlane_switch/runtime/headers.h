/* Operations on whole headers. This follows the generated definition of `packet_state`. */

FL_INLINE void make_valid(packet_state *p, u32 header) {
    p->valid[header] = 1;
    for (u32 other = next_in_union[header]; other != header; other = next_in_union[other]) p->valid[other] = 0;
}

#define FL_SWAP(a, b)              \
    do {                           \
        __typeof__(a) held = (a);  \
        (a) = (b), (b) = held;     \
    } while (0)

FL_INLINE void swap_headers(packet_state *p, u32 a, u32 b, u32 size) {
    for (u32 i = 0; i < size; i++) FL_SWAP(p->bytes[header_offsets[a] + i], p->bytes[header_offsets[b] + i]);
    FL_SWAP(p->valid[a], p->valid[b]);
    if (a < VARBIT_HEADERS && b < VARBIT_HEADERS) FL_SWAP(p->varbits[a], p->varbits[b]);
}

/* A header is stored with room for its longest varbit: `before` bits, `most` bits, and `after` bits. */
FL_INLINE void fl_extract_varbit(u8 *header, const u8 *wire, u32 before, u32 most, u32 after, u32 bits) {
    fl_copy_bits(header, 0, wire, 0, before + bits);
    if (after) fl_copy_bits(header, before + most, wire, before + bits, after);
}

FL_INLINE void fl_emit_varbit(u8 *wire, const u8 *header, u32 before, u32 most, u32 after, u32 bits) {
    fl_copy_bits(wire, 0, header, 0, before + bits);
    if (after) fl_copy_bits(wire, before + bits, header, before + most, after);
}

FL_HELPER int fl_same_varbit(const u8 *a, const u8 *b, u32 before, u32 most, u32 after, u32 bits) {
    for (u32 at = 0; at < before + most + after; at++)
        if ((at < before + bits || at >= before + most) && fl_bit(a, at) != fl_bit(b, at)) return 0;
    return 1;
}
