"""Lookups against a plain scan of the entries, while entries come and go."""

import random

import pytest
from switch.features import Op, answer, command

from fairlane_switch.p4runtime.common import DELETE
from fairlane_switch.table import prefix_mask


def churn(switch, numbers, new_entry):
    """Yields the entries that are in the table after each batch of changes."""
    entries = {}
    for _ in range(6):
        added = dict(new_entry() for _ in range(80))
        added = {key: entity for key, entity in added.items() if key not in entries}
        switch.write(*added.values())
        entries |= added
        switch.write(
            *(entries.pop(key) for key in numbers.sample(list(entries), len(entries) // 4)), kind=DELETE
        )
        yield entries


def results(switch, commands):
    return [int.from_bytes(frame[9:13]) for _, frame in switch.exchange([(1, frame) for frame in commands])]


def clustered(numbers):
    return numbers.getrandbits(32) & 0xC3_0F_C0_1F


def test_the_longest_prefix_wins(switch):
    numbers = random.Random(1)

    def new_entry():
        mask = prefix_mask(32, length := numbers.randint(1, 32))
        value = clustered(numbers) & mask
        return (length, value, mask), answer("prefix_table", {"a": (value, mask)}, length)

    for entries in churn(switch, numbers, new_entry):
        keys = [
            numbers.choice(list(entries))[1] | clustered(numbers) >> numbers.randrange(32) for _ in range(60)
        ]
        expected = [max((n for n, value, mask in entries if key & mask == value), default=0) for key in keys]
        assert results(switch, [command(Op.PREFIX, key) for key in keys]) == expected


@pytest.mark.parametrize("seed", [1, 2])
def test_the_highest_priority_wins(switch, seed):
    numbers = random.Random(seed)

    def new_entry():
        mask = numbers.choice([0, 0xFF000000, 0xFFFF0000, 2**32 - 1, clustered(numbers), clustered(numbers)])
        value, priority = clustered(numbers) & mask, numbers.randint(1, 2**31 - 1)
        low = numbers.randrange(1000)
        ends = numbers.choice([(0, 2**32 - 1), (low, low), (low, low + numbers.randrange(300))])
        padding = numbers.choice([(0, 0), (numbers.randrange(3), 255)])
        match = {"a": (value, mask), "b": ends, "padding": padding}
        return (priority, value, mask, ends, padding), answer("ternary_table", match, priority, priority)

    def scan(entries, a, b, padding):
        return max(
            (
                priority
                for priority, value, mask, (low, high), (wanted, cares) in entries
                if a & mask == value and low <= b <= high and padding & cares == wanted
            ),
            default=0,
        )

    for entries in churn(switch, numbers, new_entry):
        keys = [
            (
                value | clustered(numbers) & ~mask,
                (numbers.choice(ends) + numbers.randint(-1, 1)) % 2**32,
                padding,
            )
            for _, value, mask, ends, (padding, _) in numbers.choices(list(entries), k=60)
        ]
        commands = [command(Op.TERNARY, a, b, 0, padding) for a, b, padding in keys]
        assert results(switch, commands) == [scan(entries, *key) for key in keys]


def test_constant_entries_match_in_order(switch):
    assert [switch.result(Op.SELECT, 0, b) for b in range(4)] == [0, 10, 20, 10]
