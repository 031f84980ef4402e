/* v1model's hash algorithms, with BMv2's results. */
#ifndef FAIRLANE_HASHES_H
#define FAIRLANE_HASHES_H

#include "words.h"

#ifdef __PCLMUL__
#include <wmmintrin.h>
#endif

/* Slicing by eight: row n advances a byte's remainder past n more bytes. */
typedef u32 fl_crc_table[8][256];
static fl_crc_table fl_crc16_table, fl_crc32_table;

/* Multiplying by element n moves a word's share of the CRC-32 past n more bytes. */
enum { FL_FOLDED_BYTES = 256 };
static u64 fl_crc32_folds[FL_FOLDED_BYTES];

static void fl_fill_crc_table(fl_crc_table table, u32 reflected_polynomial) {
    for (u32 byte = 0; byte < 256; byte++) {
        u32 remainder = byte;
        for (u32 row = 0; row < 8; row++) {
            for (u32 bit = 0; bit < 8; bit++)
                remainder = remainder >> 1 ^ (remainder & 1 ? reflected_polynomial : 0);
            table[row][byte] = remainder;
        }
    }
}

__attribute__((constructor)) static void fl_fill_crc_tables(void) {
    fl_fill_crc_table(fl_crc16_table, 0xa001);
    fl_fill_crc_table(fl_crc32_table, 0xedb88320);
    u32 power = 0xedb88320; /* x^32 */
    for (u32 i = 0; i < FL_FOLDED_BYTES; i++, power = power >> 8 ^ fl_crc32_table[0][power & 0xff])
        fl_crc32_folds[i] = (u64)power << 1;
}

FL_INLINE u32 fl_crc_of_word(fl_crc_table table, u64 word) {
    u32 remainder = 0;
#pragma GCC unroll 8
    for (u32 i = 0; i < 8; i++) remainder ^= table[7 - i][word >> 8 * i & 0xff];
    return remainder;
}

FL_INLINE u32 fl_reflected_crc(fl_crc_table table, u32 remainder, const u8 *at, u64 size) {
    for (; size >= 8; at += 8, size -= 8)
        remainder = fl_crc_of_word(table, __builtin_bswap64(fl_load8(at)) ^ remainder);
    for (; size; size--) remainder = remainder >> 8 ^ table[0][(remainder ^ *at++) & 0xff];
    return remainder;
}

FL_INLINE u64 fl_crc16(const u8 *at, u64 size) { return fl_reflected_crc(fl_crc16_table, 0, at, size); }

FL_INLINE u64 fl_crc32(const u8 *at, u64 size) {
#ifdef __PCLMUL__
    /* The words of a key are folded side by side, where the tables would take them one after another. */
    if (__builtin_constant_p(size) && size > 8 && size <= FL_FOLDED_BYTES) {
        __m128i sum = _mm_setzero_si128();
#pragma GCC unroll 32
        for (u64 done = 0; done < size; done += 8) {
            u64 count = size - done < 8 ? size - done : 8, word = 0;
            memcpy(&word, at + done, count);
            word = (word ^ (done ? 0 : 0xffffffff)) << 8 * (8 - count);
            sum ^= _mm_clmulepi64_si128((__m128i){(i64)word}, (__m128i){(i64)fl_crc32_folds[size - done - count]}, 0);
        }
        return (u32)~(fl_crc_of_word(fl_crc32_table, (u64)sum[0]) ^ (u32)sum[1]);
    }
#endif
    return (u32)~fl_reflected_crc(fl_crc32_table, 0xffffffff, at, size);
}

FL_HELPER u64 fl_crc_ccitt(const u8 *at, u64 size) {
    u32 remainder = 0xffff;
    while (size--) {
        remainder ^= (u32)*at++ << 8;
        for (u32 bit = 0; bit < 8; bit++) remainder = (remainder << 1 ^ (remainder & 0x8000 ? 0x1021 : 0)) & 0xffff;
    }
    return remainder;
}

FL_INLINE u64 fl_checksum(const u8 *at, u64 size) {
    u64 sum = 0;
    for (; size >= 4; at += 4, size -= 4) sum += fl_load4(at);
    for (u32 i = 0; i < size; i++) sum += (u64)at[i] << (i % 2 ? 0 : 8);
    sum = (sum & 0xffffffff) + (sum >> 32);
    for (u32 fold = 0; fold < 3; fold++) sum = (sum & 0xffff) + (sum >> 16);
    return sum ^ 0xffff;
}

FL_INLINE u64 fl_xor(const u8 *at, u64 size, u32 width) {
    u64 result = 0;
    for (u64 i = 0; i < size; i++) result ^= (u64)at[i] << 8 * (width - 1 - i % width);
    return result;
}

FL_INLINE u64 fl_xor16(const u8 *at, u64 size) { return fl_xor(at, size, 2); }
FL_INLINE u64 fl_xor32(const u8 *at, u64 size) { return fl_xor(at, size, 4); }

FL_INLINE u64 fl_identity(const u8 *at, u64 size) {
    u64 result = 0;
    for (u64 i = 0; i < size && i < 8; i++) result = result << 8 | at[i];
    return result;
}

#endif
