"""The price of one option under Black-Scholes, from plain numbers.

Each kernel lays its numbers out as a batch of one on the stack, and calls the kernels of batches by their addresses.
The machine code is thus theirs, and so is every bit of the price.
"""

from typing import Any

import numba
from numba.extending import intrinsic

from pricing.kernels.american.boundary import Boundary, Collocation, Puts
from pricing.kernels.american.premium import Quadrature, Regions
from pricing.kernels.jit import kernel
from pricing.kernels.linking import call
from pricing.kernels.options import Options


@intrinsic  # type: ignore[untyped-decorator]
def _column(_: Any, count: Any) -> Any:
    """_column(count) is an array of shape (1, count, 1) on the stack. It lasts until the kernel returns."""
    kind = numba.float64[:, :, ::1]

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array, (one, size) = context.make_array(kind)(context, builder), map(args[0].type, (1, 8))
        cells = builder.alloca(context.get_value_type(kind.dtype), size=args[0])
        shape, strides = (one, args[0], one), (builder.mul(args[0], size), size, size)
        context.populate_array(array, data=cells, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return array._getvalue()

    return kind(numba.int64), emit


@kernel
def european(prices: int, sign: float, spot: float, strike: float, t: float, r: float, q: float, sigma: float) -> float:
    """`prices` is the address of `black.prices`."""
    cells = _column(8)[0]
    for row, value in enumerate((sign, spot, strike, t, r, q, sigma)):
        cells[row, 0] = value
    call(prices, (Options(cells[0], cells[1], cells[2], cells[3], cells[4], cells[5]), cells[6], cells[7]))
    return cells[7, 0]  # type: ignore[no-any-return]


@kernel
def american(
    solve: int, add_to_prices: int, collocation: Collocation, rule: Quadrature, european: float,
    sign: float, spot: float, strike: float, t: float, r: float, q: float, sigma: float, pasting: float,
) -> float:  # fmt: skip
    """Of an option with one boundary. The addresses are those of `boundary.solve` and `premium.add_to_prices`."""
    cells, levels, coefficients = _column(10)[0], _column(1)[0], _column(len(collocation.to_chebyshev))
    for row, value in enumerate((sign, spot, strike, t, r, q, sigma, pasting, european)):
        cells[row, 0] = value
    options, horizon = Options(cells[0], cells[1], cells[2], cells[3], cells[4], cells[5]), cells[9]
    put_r, put_q = (options.q, options.r) if sign > 0 else (options.r, options.q)
    puts = Puts(options.t, put_r, put_q, cells[6], cells[7])
    call(solve, (puts, 1.0, collocation, Boundary(levels[0], horizon, coefficients[0])))
    call(add_to_prices, (options, Regions(puts.sigma, horizon, options.t, levels, coefficients), rule, cells[8]))
    return cells[8, 0]  # type: ignore[no-any-return]
