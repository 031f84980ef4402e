/* Adds and removes table entries while packets flow. Python has already checked them. */
#include "tables.h"

#include <stdlib.h>

/* An entry may join a tuple that hashes on fewer bits than it matches, which keeps tuples few (TupleMerge).
 * It does not if this many entries there have the same hash. */
enum { MOST_ALIKE = 4, FIRST_SLOTS = 8 };

static void link_entry(fl_entry **slot, fl_entry *entry) {
    while (*slot && (*slot)->rank > entry->rank) slot = &(*slot)->next;
    entry->next = *slot;
    *slot = entry;
}

static void unlink_entry(fl_entry **slot, const fl_entry *entry) {
    while (*slot != entry) slot = &(*slot)->next;
    *slot = entry->next;
}

/* Keeps a hash table at most half full. Returns 0 if there is no table at all to add to. */
static int make_room(fl_entry ***slots, u64 *mask, u64 count) {
    u64 size = *slots ? *mask + 1 : 0, grown = size ? 4 * size : FIRST_SLOTS;
    fl_entry **larger = 2 * count < size ? 0 : calloc(grown, sizeof *larger);
    if (!larger) return size > 0;
    for (u64 i = 0; i < size; i++)
        for (fl_entry *entry = (*slots)[i], *next; entry; entry = next) {
            next = entry->next;
            link_entry(&larger[entry->hash & (grown - 1)], entry);
        }
    free(*slots);
    *slots = larger;
    *mask = grown - 1;
    return 1;
}

/* How many bits the tuple would hash this entry on, or -1 if it cannot take it. */
static int fit(const fl_table *table, const fl_tuple *tuple, const u64 *value, const u64 *mask) {
    int bits = 0, unused = 0, alike = 0;
    for (u32 i = 0; i < tuple->used_words; i++) {
        if (tuple->words[i].mask & ~mask[tuple->words[i].index]) return -1;
        bits += __builtin_popcountll(tuple->words[i].mask);
    }
    for (u32 i = 0; i < table->key_words; i++) unused += __builtin_popcountll(mask[i]);
    if (unused == bits) return bits;
    u64 hash = fl_hash_masked(tuple, value);
    for (const fl_entry *entry = tuple->slots[hash & tuple->slot_mask]; entry; entry = entry->next)
        if (entry->hash == hash && ++alike == MOST_ALIKE) return -1;
    return bits;
}

static void unlink_tuple(fl_table *table, const fl_tuple *tuple) {
    fl_tuple **link = &table->tuples;
    while (*link && *link != tuple) link = &(*link)->next;
    if (*link) *link = tuple->next;
}

static fl_tuple *tuple_for(const fl_table *table, const u64 *value, const u64 *mask) {
    fl_tuple *best = 0;
    int most = -1;
    for (fl_tuple *tuple = table->tuples; tuple; tuple = tuple->next) {
        int bits = fit(table, tuple, value, mask);
        if (bits > most) best = tuple, most = bits;
    }
    if (best || !(best = calloc(1, sizeof *best + table->key_words * sizeof *best->words))) return best;
    for (u32 i = 0; i < table->key_words; i++)
        if (mask[i]) {
            best->words[best->used_words].index = i;
            best->words[best->used_words++].mask = mask[i];
        }
    return best;
}

static int add_masked(fl_table *table, fl_entry *entry, const u64 *value) {
    fl_tuple *tuple = entry->tuple = tuple_for(table, value, value + table->key_words);
    if (!tuple) return 0;
    if (!make_room(&tuple->slots, &tuple->slot_mask, tuple->count)) return free(tuple), 0;
    entry->hash = fl_hash_masked(tuple, value);
    link_entry(&tuple->slots[entry->hash & tuple->slot_mask], entry);
    tuple->count++;
    if (entry->rank > tuple->best_rank) { /* never lowered: too high a bound only costs a probe */
        tuple->best_rank = entry->rank;
        unlink_tuple(table, tuple);
        fl_tuple **link = &table->tuples;
        while (*link && (*link)->best_rank > tuple->best_rank) link = &(*link)->next;
        tuple->next = *link;
        *link = tuple;
    }
    return 1;
}

static int add_exact(fl_table *table, fl_entry *entry, const u64 *key) {
    if (!table->index_bits && !make_room(&table->slots, &table->slot_mask, table->count)) return 0;
    entry->hash = table->index_bits ? key[0] : fl_hash_key(key, table->key_words);
    link_entry(&table->slots[entry->hash & table->slot_mask], entry);
    return 1;
}

int fl_table_prepare(fl_table *table) {
    if (!table->index_bits) return 1;
    table->slot_mask = (1ull << table->index_bits) - 1;
    return (table->slots = calloc(table->slot_mask + 1, sizeof *table->slots)) != 0;
}

fl_entry *fl_table_insert(fl_core *core, fl_table *table, const void *words, u64 size, u64 rank, int metered) {
    fl_entry *entry = calloc(1, sizeof *entry + size + (metered ? sizeof(fl_meter) : 0));
    if (!entry) return 0;
    memcpy(entry->words, words, size);
    entry->meter = metered ? (fl_meter *)(entry->words + size / 8) : 0;
    entry->rank = rank;
    pthread_mutex_lock(&core->lock);
    entry->last_hit_ns = core->now_ns;
    int added = (table->exact ? add_exact : add_masked)(table, entry, entry->words + table->call_words);
    table->count += added;
    pthread_mutex_unlock(&core->lock);
    return added ? entry : (free(entry), NULL);
}

void fl_table_delete(fl_core *core, fl_table *table, fl_entry *entry) {
    fl_tuple *tuple = entry->tuple;
    pthread_mutex_lock(&core->lock);
    unlink_entry(tuple ? &tuple->slots[entry->hash & tuple->slot_mask] : &table->slots[entry->hash & table->slot_mask],
                 entry);
    table->count--;
    if (tuple && !--tuple->count) {
        unlink_tuple(table, tuple);
        free(tuple->slots);
        free(tuple);
    }
    pthread_mutex_unlock(&core->lock);
    free(entry);
}

static void free_slots(fl_entry **slots, u64 mask) {
    for (u64 i = 0; slots && i <= mask; i++)
        for (fl_entry *entry = slots[i], *next; entry; entry = next) {
            next = entry->next;
            free(entry);
        }
    free(slots);
}

/* For a table that no packet can reach any more. */
void fl_table_free(fl_table *table) {
    free_slots(table->slots, table->slot_mask);
    for (fl_tuple *tuple = table->tuples, *next; tuple; tuple = next) {
        next = tuple->next;
        free_slots(tuple->slots, tuple->slot_mask);
        free(tuple);
    }
    memset(table, 0, sizeof *table);
}
