/* Lookups. Entries are grouped into tuples, each a hash table over one mask, and tuples are searched in
 * order of their best entry until none can win. An exact table has just one, and a short key is an index. */
#ifndef FAIRLANE_TABLES_H
#define FAIRLANE_TABLES_H

#include "core.h"

typedef struct fl_entry {
    fl_counter counter;
    u64 last_hit_ns;
    fl_meter *meter;
    struct fl_tuple *tuple;
    u64 rank; /* the priority, and then age: the highest wins */
    struct fl_entry *next;
    u64 hash;
    u64 words[]; /* the call; the key; unless the table is exact, its mask; then each range's ends */
} fl_entry;

typedef struct fl_tuple {
    struct fl_tuple *next;
    fl_entry **slots;
    u64 best_rank, slot_mask;
    u32 count, used_words;
    struct {
        u64 index, mask;
    } words[];
} fl_tuple;

typedef struct {
    const u64 *default_call;
    fl_entry **slots;
    u64 slot_mask;
    fl_tuple *tuples;
    const u32 *ranges; /* for each, its first word in the key and how many it has */
    u32 count, key_words, call_words, range_count, exact, index_bits;
} fl_table;

_Static_assert(sizeof(fl_table) == 64, "see layout.py");

/* Words are mixed independently and summed, so that the multiplications overlap. */
FL_INLINE u64 fl_mix(u64 word, u64 index) {
    u128 product = (u128)(word ^ 0x2d358dccaa6c78a5 * (index + 1)) * 0x8bb84b93962eacc9;
    return (u64)product ^ (u64)(product >> 64);
}

FL_INLINE u64 fl_hash_key(const u64 *key, u32 words) {
    u64 hash = 0;
#pragma GCC unroll 8
    for (u32 i = 0; i < words; i++) hash += fl_mix(key[i], i);
    return hash;
}

FL_INLINE u64 fl_hash_masked(const fl_tuple *tuple, const u64 *key) {
    u64 hash = 0;
    for (u32 i = 0; i < tuple->used_words; i++) hash += fl_mix(key[tuple->words[i].index] & tuple->words[i].mask, i);
    return hash;
}

FL_INLINE fl_entry *fl_find_exact(const fl_table *table, const u64 *key, u32 key_words, u32 call_words) {
    if (!table->count) return 0;
    fl_entry *entry = table->slots[fl_hash_key(key, key_words) & table->slot_mask];
    for (; entry; entry = entry->next) {
        u64 difference = 0;
#pragma GCC unroll 8
        for (u32 i = 0; i < key_words; i++) difference |= key[i] ^ entry->words[call_words + i];
        if (!difference) break;
    }
    return entry;
}

FL_INLINE int fl_below(const u64 *left, const u64 *right, u32 words) {
    while (words--)
        if (left[words] != right[words]) return left[words] < right[words];
    return 0;
}

FL_INLINE int fl_matches(const fl_table *table, const fl_entry *entry, const u64 *key) {
    const u64 *value = entry->words + table->call_words, *mask = value + table->key_words;
    for (u32 i = 0; i < table->key_words; i++)
        if ((key[i] & mask[i]) != value[i]) return 0;
    const u64 *ends = mask + table->key_words;
    for (u32 i = 0; i < table->range_count; i++) {
        const u64 *field = key + table->ranges[2 * i];
        u32 words = table->ranges[2 * i + 1];
        if (fl_below(field, ends, words) || fl_below(ends + words, field, words)) return 0;
        ends += 2 * words;
    }
    return 1;
}

FL_HELPER __attribute__((noinline)) fl_entry *fl_find_best(const fl_table *table, const u64 *key) {
    fl_entry *best = 0;
    u64 rank = 0;
    for (const fl_tuple *tuple = table->tuples; tuple && tuple->best_rank > rank; tuple = tuple->next) {
        u64 hash = fl_hash_masked(tuple, key);
        /* A chain is in order of rank, so its first match is its best. */
        for (fl_entry *entry = tuple->slots[hash & tuple->slot_mask]; entry && entry->rank > rank; entry = entry->next)
            if (entry->hash == hash && fl_matches(table, entry, key)) best = entry, rank = entry->rank;
    }
    return best;
}

#endif
