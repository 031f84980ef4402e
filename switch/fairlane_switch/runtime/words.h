/* Big-endian loads and stores, and the arithmetic that is too long to generate inline. */
#ifndef FAIRLANE_WORDS_H
#define FAIRLANE_WORDS_H

#include <endian.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int64_t i64;
typedef unsigned __int128 u128;

#define FL_INLINE static inline __attribute__((always_inline, unused))
#define FL_HELPER static __attribute__((unused))
#define fl_likely(condition) __builtin_expect(!!(condition), 1)
#define fl_unlikely(condition) __builtin_expect(!!(condition), 0)

#define FL_WHOLE(size, bits)                        \
    FL_INLINE u64 fl_load##size(const u8 *at) {     \
        u##bits word;                               \
        memcpy(&word, at, size);                    \
        return be##bits##toh(word);                 \
    }                                               \
    FL_INLINE void fl_store##size(u8 *at, u64 value) { \
        u##bits word = htobe##bits((u##bits)value); \
        memcpy(at, &word, size);                    \
    }

#define FL_SPLIT(size, first, rest)                                          \
    FL_INLINE u64 fl_load##size(const u8 *at) {                              \
        return fl_load##first(at) << 8 * rest | fl_load##rest(at + first);   \
    }                                                                        \
    FL_INLINE void fl_store##size(u8 *at, u64 value) {                       \
        fl_store##first(at, value >> 8 * rest);                              \
        fl_store##rest(at + first, value);                                   \
    }

FL_INLINE u64 fl_load1(const u8 *at) { return *at; }
FL_INLINE void fl_store1(u8 *at, u64 value) { *at = (u8)value; }
FL_WHOLE(2, 16)
FL_WHOLE(4, 32)
FL_WHOLE(8, 64)
FL_SPLIT(3, 2, 1)
FL_SPLIT(5, 4, 1)
FL_SPLIT(6, 4, 2)
FL_SPLIT(7, 4, 3)

FL_INLINE u64 fl_sign(u64 word) { return (u64)((i64)word >> 63); }

/* The 64 bits from bit `start` of a number that has zeros below it and `fill` above it. */
FL_INLINE u64 fl_window(const u64 *words, i64 size, u64 fill, i64 start) {
    i64 index = start >> 6;
    u32 shift = start & 63;
    u64 low = index < 0 ? 0 : index < size ? words[index] : fill;
    u64 high = index < -1 ? 0 : index + 1 < size ? words[index + 1] : fill;
    return shift ? low >> shift | high << (64 - shift) : low;
}

FL_HELPER u64 fl_product_word(const u64 *left, const u64 *right, u32 index) {
    u128 sum = 0;
    u64 overflow = 0;
    for (u32 column = 0; column <= index; column++) {
        sum = sum >> 64 | (u128)overflow << 64;
        overflow = 0;
        for (u32 i = 0; i <= column; i++)
            overflow += __builtin_add_overflow(sum, (u128)left[i] * right[column - i], &sum);
    }
    return (u64)sum;
}

/* Bit 0 is the top bit of the first byte. */
FL_INLINE u32 fl_bit(const u8 *bytes, u64 at) { return bytes[at / 8] >> (7 - at % 8) & 1; }

FL_HELPER void fl_copy_bits(u8 *to, u64 to_bit, const u8 *from, u64 from_bit, u64 count) {
    u64 done = 0;
    if (to_bit % 8 == 0 && from_bit % 8 == 0) {
        memmove(to + to_bit / 8, from + from_bit / 8, count / 8);
        done = count / 8 * 8;
    }
    for (; done < count; done++) {
        u64 at = to_bit + done;
        u32 shift = 7 - at % 8;
        to[at / 8] = (u8)((to[at / 8] & ~(1u << shift)) | fl_bit(from, from_bit + done) << shift);
    }
}

/* Writes the top `count` bits of a word. */
FL_HELPER void fl_put_bits(u8 *to, u64 to_bit, u64 word, u32 count) {
    u8 bytes[8];
    fl_store8(bytes, word);
    fl_copy_bits(to, to_bit, bytes, 0, count);
}

#endif
