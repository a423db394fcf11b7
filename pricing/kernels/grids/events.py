"""What a dividend or a chance of exercise does to lines of values, in place. An input of one row serves every line."""

from pricing.kernels.grids.interpolation import divide_differences, value_at
from pricing.kernels.jit import Matrix, Vector, kernel


@kernel
def undo_dividend(spots: Matrix, amounts: Vector, floors: Vector, table: Matrix, values: Matrix) -> None:
    """From the values after the drop to those before it. `table` is room for four lines."""
    for line in range(len(values)):
        nodes, amount, floor = spots[line % len(spots)], amounts[line % len(amounts)], floors[line % len(floors)]
        if amount > 0.0:
            own, cell = values[line], 0
            divide_differences(nodes, own, table)
            for i in range(len(nodes)):
                dropped = max(nodes[i] - amount, floor)
                while cell < len(nodes) - 2 and nodes[cell + 1] <= dropped:
                    cell += 1
                own[i] = value_at(nodes, table, cell, dropped, 0)


@kernel
def exercise(spots: Matrix, signs: Vector, strikes: Vector, values: Matrix) -> None:
    """The larger of value and payoff, averaged over the cell in which they cross. A sign of 0 skips its line."""
    for line in range(len(values)):
        nodes, sign, strike = spots[line % len(spots)], signs[line % len(signs)], strikes[line % len(strikes)]
        own, last = values[line], len(nodes) - 1
        below = excess = sign * (nodes[0] - strike) - own[0]
        for i in range(last + 1 if sign else 0):
            above = sign * (nodes[i + 1] - strike) - own[i + 1] if i < last else excess
            own[i] += max(excess, 0.0)
            if 0 < i < last and (below > 0.0) != (above > 0.0):
                change = abs(above - below) / 2
                own[i] += max(change / 2 - abs(excess), 0.0) ** 2 / (2 * change)
            below, excess = excess, above
