"""The law of the state (v, x1, x2, x3) as a mixture: each member has a variance v, and a normal law of the factors.

Members are the columns of a matrix, and are worked on in lanes. A model with fewer factors has idle ones.
"""

import math

from pricing.kernels.elementary import log
from pricing.kernels.gaussian.matrices import cholesky
from pricing.kernels.jit import Matrix, Vector, subroutine
from pricing.kernels.lanes import WIDTH, Lanes, Scratch, lane_sum, load, splat, sqrt, store

FACTORS, STATES = 3, 4
# A member's rows: the state's mean, the factors' root with a spare column, its weight, and the day's log density.
ROOT, WEIGHT, DENSITY, ROWS = 4, 16, 17, 18
WIDE = STATES + FACTORS  # the columns of a root before it is made triangular
ROOM = FACTORS * (WIDE + 3 * FACTORS)


@subroutine
def _product(one: Vector, other: Vector) -> float:
    total = splat(0.0)
    for start in range(0, len(one), WIDTH):
        total += load(one, start) * load(other, start)
    return lane_sum(total)


@subroutine
def moments(members: Matrix, factored: bool, columns: Matrix, mean: Vector, root: Matrix) -> None:
    """Of the whole mixture. The square-root filter orthogonalises the columns, and never forms a covariance."""
    count = members.shape[1]
    for i in range(STATES):
        mean[i] = _product(members[WEIGHT], members[i])
    for start in range(0, count, WIDTH):
        share = sqrt(load(members[WEIGHT], start))
        for i in range(STATES):
            store(columns[i], start, share * (load(members[i], start) - mean[i]))
        for i in range(FACTORS):
            for j in range(FACTORS):
                store(columns[1 + i], (1 + j) * count + start, share * load(members[ROOT + STATES * i + j], start))
    for j in range(STATES):
        for i in range(j, STATES):
            root[i, j] = _product(columns[i], columns[j])
        if factored and root[j, j] > 0.0:
            square = root[j, j]
            for i in range(j, STATES):
                for start in range(0, columns.shape[1] if i > j else 0, WIDTH):
                    store(columns[i], start, load(columns[i], start) - root[i, j] / square * load(columns[j], start))
                root[i, j] /= math.sqrt(square)
    if not factored:
        cholesky(root, root, STATES)


@subroutine
def _cholesky(room: Scratch[Lanes], at: int) -> None:
    """In place, of the 3 by 3 matrix that begins there."""
    for j in range(FACTORS):
        for i in range(j, FACTORS):
            total = room[at + FACTORS * i + j]
            for k in range(j):
                total -= room[at + FACTORS * i + k] * room[at + FACTORS * j + k]
            room[at + FACTORS * i + j] = sqrt(total) if i == j else total / room[at + FACTORS * j + j]


@subroutine
def diffuse(members: Matrix, noise: Matrix, factored: bool, room: Scratch[Lanes]) -> None:
    """Adds each member's own noise, whose root is sqrt(v) times this one. Its root is then lower triangular."""
    at = FACTORS * WIDE
    for start in range(0, members.shape[1], WIDTH):
        size = sqrt(load(members[0], start))
        for i in range(FACTORS):
            for j in range(STATES):
                room[WIDE * i + j] = load(members[ROOT + STATES * i + j], start)
            for j in range(FACTORS):
                room[WIDE * i + STATES + j] = size * noise[i, j]
        for j in range(FACTORS):
            for i in range(j, FACTORS):
                total = splat(0.0)
                for k in range(WIDE):
                    total += room[WIDE * i + k] * room[WIDE * j + k]
                if factored:
                    total = sqrt(total) if i == j else total / room[at + FACTORS * j + j]
                    along = total / room[at + FACTORS * j + j] if i > j else splat(0.0)
                    for k in range(WIDE):
                        room[WIDE * i + k] -= along * room[WIDE * j + k]
                room[at + FACTORS * i + j] = total
        if not factored:
            _cholesky(room, at)
        for i in range(FACTORS):
            for j in range(FACTORS):
                store(members[ROOT + STATES * i + j], start, room[at + FACTORS * i + j] if j <= i else splat(0.0))


@subroutine
def condition(members: Matrix, centre: Vector, squares: Matrix, room: Scratch[Lanes]) -> None:
    """Each member's Kalman update, and its log density but for a constant.

    The day's standardised errors have the sum of squares d' squares d, where d is (state - centre, -1). With L the
    member's root and J the factors' block of the squares, I + L'JL has no eigenvalue below 1, so its root is safe.
    """
    root, joint, pull, gap, step = 0, 9, 18, 23, 28  # places in the room
    for start in range(0, members.shape[1], WIDTH):
        for i in range(STATES + 1):
            room[gap + i] = load(members[i], start) - centre[i] if i < STATES else splat(-1.0)
        misfit = splat(0.0)
        for i in range(STATES + 1):
            total = splat(0.0)
            for j in range(STATES + 1):
                total -= squares[i, j] * room[gap + j]
            room[pull + i] = total
            misfit -= total * room[gap + i]
        for i in range(FACTORS):
            for j in range(FACTORS):
                room[root + FACTORS * i + j] = load(members[ROOT + STATES * i + j], start)
                room[joint + FACTORS * i + j] = splat(1.0 if i == j else 0.0)
        for j in range(FACTORS):
            for k in range(j, FACTORS):
                total = splat(0.0)
                for i in range(j, FACTORS):
                    total += squares[1 + k, 1 + i] * room[root + FACTORS * i + j]
                for i in range(j, k + 1):
                    room[joint + FACTORS * i + j] += room[root + FACTORS * k + i] * total
        _cholesky(room, joint)
        volume = splat(1.0)
        for j in range(FACTORS):
            volume *= room[joint + FACTORS * j + j]
            inverse, along = 1.0 / room[joint + FACTORS * j + j], splat(0.0)
            for i in range(FACTORS):
                total = room[root + FACTORS * i + j]
                for k in range(j):
                    total -= room[joint + FACTORS * j + k] * room[root + FACTORS * i + k]
                room[root + FACTORS * i + j] = total * inverse
                along += total * inverse * room[pull + 1 + i]
            room[step + j] = along
            misfit -= along * along
        for i in range(FACTORS):
            total = load(members[1 + i], start)
            for j in range(FACTORS):
                total += room[root + FACTORS * i + j] * room[step + j]
                store(members[ROOT + STATES * i + j], start, room[root + FACTORS * i + j])
            store(members[1 + i], start, total)
        store(members[DENSITY], start, -0.5 * misfit - log(volume))
