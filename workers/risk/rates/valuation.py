"""Values, Greeks, DV01s and changes by scenario, in the tables that the other positions' are in."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pricing.batch import BASIS_POINT, DAY, NOT_CONVERGED, POINT
from pricing.blas import one_blas_thread
from pricing.kernels.jit import Matrix, Vector
from pricing.rates.revaluation import Book, KnownAmounts, Markets
from pricing.risk.measures import tenor_weights
from riskengine.rows import Failures, floats, number_columns
from riskengine.tables import Tables, notes
from workers.risk.moves import TENORS
from workers.risk.rates.desk import Desk
from workers.risk.rates.scenarios import CurveScenarios
from workers.risk.valuation import LARGEST_AMOUNT, TOO_LARGE

OF_RATES = ("dv01", "par_rate", "accrued_interest")
BY_TENOR = {name: f"rho_{name}" for name in TENORS}
_BUMP = 1e-6


def around(count: int, size: float) -> Matrix:
    """Each of so many things up by half the size, and then each down."""
    return np.vstack([np.eye(count), -np.eye(count)]) * size / 2


def across(prices: Matrix) -> Matrix:
    return np.asarray(np.subtract(*np.hsplit(prices, 2)))


class _Books:
    def __init__(self, positions: pl.DataFrame) -> None:
        self.names = positions["book"].unique().sort()
        self._book = self.names.search_sorted(positions["book"]).to_numpy()

    def count(self, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
        return np.bincount(self._book[chosen], minlength=len(self.names))

    def sums(self, sizes: Vector, amounts: Matrix) -> Matrix:
        """A position of no size is left out, whatever its amounts."""
        from scipy.sparse import csr_array

        rows = np.flatnonzero(sizes)
        return np.asarray(csr_array((sizes[rows], (self._book[rows], rows)), (len(self.names), len(sizes))) @ amounts)


def value(
    *,
    stresses: int,
    positions: pl.DataFrame,
    curve_quotes: pl.DataFrame | None = None,
    moves: pl.DataFrame | None = None,
    columns: pl.DataFrame | None = None,
    **day: Any,
) -> Tables:
    """The stress grid moves spots and their volatilities, so its `stresses` change nothing here."""
    failures, books, currency = Failures(positions.height), _Books(positions), positions["currency"][0]
    reason = pl.format("there is no exchange rate for {}: add it under [fx]", "currency")
    failures.add_where(positions, pl.col("fx").is_null(), reason)
    sizes = floats(positions, "quantity") * floats(positions, "multiplier") * floats(positions, "fx")
    sums = {"stress": np.zeros((len(books.names), stresses))}
    sums["history"] = np.zeros((len(books.names), 0 if columns is None else columns.height))
    missing, remarks = np.zeros(0 if columns is None else columns["period"].n_unique(), bool), []
    if curve_quotes is None:
        failures.add(np.arange(positions.height), f"there is no curve{f' for {currency}' * bool(currency)}")
        return {
            "valued": _results(positions, ~failures.failed, failures),
            **_changes(books, failures, False, missing, sums),
        }
    with one_blas_thread():
        desk = Desk(positions, curve_quotes, **day)
        desk.add_faults(book := desk.book(), failures)
        unit, by_quote = _greeks(desk, book)
        _check(unit, by_quote, sizes, failures)
        if moves is not None and columns is not None:
            scenarios = CurveScenarios(desk, moves, columns)
            sums["history"], missing = _history(scenarios, book, books, sizes, failures), scenarios.missing
            names = columns.filter(pl.col("period").is_in(scenarios.without_a_curve))["name"].unique(
                maintain_order=True
            )
            remarks = [
                f"{name} leaves out the rates{f' in {currency}' * bool(currency)}: its quotes make no curve"
                for name in names
            ]
    live = desk.is_live & ~failures.failed
    return {
        "valued": _valued(desk, unit, sizes, failures),
        "rate_contracts": positions.filter(live).with_columns(in_var=not missing[:1].any()),
        "dv01_parts": _dv01_parts(desk, books, books.sums(np.where(live, sizes, 0), by_quote)),
        "notes": notes(remarks),
        **_changes(books, failures, live, missing, sums),
    }


def _changes(
    books: _Books, failures: Failures, live: Any, missing: NDArray[np.bool_], sums: dict[str, Matrix]
) -> Tables:
    counts = {"positions": books.count(live | failures.failed), "failed": books.count(failures.failed)}
    if len(missing):
        counts["left_out"] = np.column_stack([books.count(failures.failed | live & own) for own in missing])
    return {
        "changes": pl.DataFrame({"book": books.names, **counts} | {name: one for name, one in sums.items() if one.size})
    }


def _greeks(desk: Desk, book: Book) -> tuple[dict[str, Vector], Matrix]:
    """Of one unit; and the DV01 by each quote."""
    today, tenors = desk.today, np.array(list(TENORS.values()))

    def with_zero_rates(t: Vector) -> Matrix:
        return np.hstack([today.weights(t), -t[:, None] * tenor_weights(tenors, t)])

    tilts = np.vstack([today.coordinates.repeat(2 * len(tenors), axis=1), around(len(tenors), _BUMP).T])
    by_tenor = across(book.prices(Markets(with_zero_rates, tilts))) * POINT / _BUMP
    by_quote = across(book.prices(desk.at_quotes(around(len(desk.bootstrap.rates), BASIS_POINT))))
    by_vol = book.prices(Markets(today.weights, today.coordinates.repeat(2, axis=1), 1.0, around(1, _BUMP / 10)[:, 0]))
    price = book.prices(today)[:, 0]
    unit = {
        "price": price,
        "vega": np.where(desk.has_options, across(by_vol)[:, 0] * POINT / (_BUMP / 10), 0),
        "theta": book.prices(today._replace(elapsed=DAY))[:, 0] - price,
        "rho": by_tenor.sum(axis=1),
        "dv01": by_quote.sum(axis=1),
    }
    return unit | dict(zip(BY_TENOR.values(), by_tenor.T, strict=True)), by_quote


def _check(unit: dict[str, Vector], by_quote: Matrix, sizes: Vector, failures: Failures) -> None:
    largest = np.abs(np.column_stack([*unit.values(), by_quote])).max(axis=1)
    failures.add(np.flatnonzero(~np.isfinite(largest)), NOT_CONVERGED)
    with np.errstate(all="ignore"):
        failures.add(np.flatnonzero(~(np.maximum(largest, 1) * np.abs(sizes) < LARGEST_AMOUNT)), TOO_LARGE)


def _history(scenarios: CurveScenarios, book: Book, books: _Books, sizes: Vector, failures: Failures) -> Matrix:
    """A position that fails in one scenario is in none, so the sums begin again."""
    sums, failed = np.zeros((len(books.names), scenarios.count)), failures.failed.copy()
    for stretch, changes in scenarios.changes(book):
        failures.add(np.flatnonzero(~np.isfinite(changes.sum(axis=1))), f"in a scenario, {NOT_CONVERGED}")
        sums[:, stretch] = books.sums(np.where(failed, 0, sizes), changes)
    return sums if (failed == failures.failed).all() else _history(scenarios, book, books, sizes, failures)


def _par_rates(desk: Desk, prices: Vector) -> Vector:
    """The fixed rate at which a swap, or a swaption's, would be worth nothing."""
    positions = desk.positions
    annuities = KnownAmounts(desk.parts.annuities, positions.height, desk.as_of).prices(desk.today)[:, 0]
    to_payer = np.where(positions["right"].eq_missing("payer").to_numpy(), prices, -prices)
    par = floats(positions, "rate") + to_payer / np.where(annuities > 0, annuities, np.nan)
    for own in desk.parts.options:
        own = own.take((positions["instrument"] == "swaption").to_numpy()[own.holding])
        par[own.holding] = own.swaptions.annuity_and_forward(desk.curve.discount)[1]
    return np.asarray(par)


def _valued(desk: Desk, unit: dict[str, Vector], sizes: Vector, failures: Failures) -> pl.DataFrame:
    positions, price = desk.positions, unit["price"]
    amounts = {"value": price, "delta": 0 * price, "gamma": 0 * price} | unit
    with np.errstate(all="ignore"):
        numbers = {name: one * sizes for name, one in amounts.items()} | {"price": price}
    numbers |= {"par_rate": _par_rates(desk, price), "accrued_interest": desk.parts.accrued_interest}
    method, model, vol = np.full(len(price), "discounting", object), np.full(len(price), None), np.nan * price
    for pricer in desk.pricers[:-1]:
        method[pricer.chosen], model[pricer.chosen] = pricer.model.method, pricer.model.name
        vol = np.where(pricer.chosen, pricer.values.get("sigma", np.nan), vol)
    method[desk.pricers[-1].chosen] = "payoff"
    priced = pl.Series(desk.is_live & ~failures.failed)
    words = {"method": method, "model": model, "mark": np.where(desk.has_options, "model", "curve")}
    return _results(positions, desk.is_live, failures).with_columns(
        *number_columns(numbers | {"vol": vol}, failures.failed),
        *(pl.when(priced).then(pl.Series(one.tolist(), dtype=pl.String)).alias(name) for name, one in words.items()),
        fx=pl.when(priced).then(positions["fx"]),
    )


def _results(positions: pl.DataFrame, is_live: NDArray[np.bool_], failures: Failures) -> pl.DataFrame:
    status = np.select([failures.failed, is_live], ["failed", "ok"], "expired")
    numbers = ("price", "value", "delta", "gamma", "vega", "theta", "rho", "spot", "fx", "r", "q", "vol", *OF_RATES)
    return positions.select(
        "id",
        "currency",
        *(pl.lit(None, pl.Float64).alias(name) for name in (*numbers, *BY_TENOR.values())),
        *(pl.lit(None, pl.String).alias(name) for name in ("method", "mark", "model")),
        status=pl.Series(status),
        error=failures.column(),
        outside=False,
    )


def _dv01_parts(desk: Desk, books: _Books, sums: Matrix) -> pl.DataFrame:
    """In the order of the quotes' ends."""
    return pl.DataFrame({"book": books.names, "dv01": sums}).select(
        "book", currency=pl.lit(desk.positions["currency"][0]), dv01=pl.col("dv01").arr.to_list()
    )
