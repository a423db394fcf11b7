"""Finding the options that can share work, such as an exercise boundary or a characteristic function."""

import numpy as np

from pricing.kernels.jit import Indices, Matrix, Vector, inline, kernel

_GOLDEN = -0x61C8864680B583EB  # 2 ** 64 over the golden ratio, as a signed integer


@inline
def _same(columns: Matrix, a: int, b: int) -> bool:
    differences = 0
    for column in range(len(columns)):
        differences += columns[column, a] != columns[column, b]
    return differences == 0


@inline
def _hash(columns: Matrix, row: int) -> int:
    mixed = 0
    for column in range(len(columns)):
        mixed = (mixed ^ np.float64(columns[column, row]).view(np.int64)) * _GOLDEN  # type: ignore[assignment]
        mixed ^= mixed >> 32
    return mixed


@kernel
def label_rows(columns: Matrix, slots: Indices, labels: Indices, firsts: Indices) -> int:
    """Open addressing in `slots`, which starts as -1 and whose length is a power of two. Returns the group count."""
    count, last_slot = 0, len(slots) - 1
    for row in range(len(labels)):
        if row and _same(columns, row, row - 1):
            labels[row] = labels[row - 1]
            continue
        slot = _hash(columns, row) & last_slot
        while slots[slot] >= 0 and not _same(columns, row, firsts[slots[slot]]):
            slot = (slot + 1) & last_slot
        if slots[slot] < 0:
            slots[slot], firsts[count] = count, row
            count += 1
        labels[row] = slots[slot]
    return count


def group_rows(*columns: Vector) -> tuple[Indices, Indices]:
    """Each row's group, and each group's first row. Groups are numbered as they first appear."""
    size = len(columns[0])
    slots = np.full(2 << size.bit_length(), -1, np.int64)
    labels, firsts = np.empty(size, np.int64), np.empty(size, np.int64)
    count = label_rows(np.array(columns), slots, labels, firsts)
    return labels, firsts[:count]
