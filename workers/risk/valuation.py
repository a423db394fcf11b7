"""Some positions' values and Greeks, and their books' changes in value in every scenario."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pricing.batch import NOT_CONVERGED, Accuracy, Greeks
from pricing.catalogue import simulates
from pricing.kernels.jit import Matrix, Vector
from riskengine.batches import Group
from riskengine.rows import Failures, Rows, floats, number_columns
from riskengine.tables import Tables
from workers.risk.currencies import with_currencies
from workers.risk.fitted import americans_at_model_volatilities, back_on_models, with_fits
from workers.risk.marks import Chains, beside_own_quotes, contracts_of, gaps_in, marked_from_chains
from workers.risk.model_risk import OF_A_MODEL
from workers.risk.revaluation import Scenarios, blocks, groups_of

MEASURES = ("value", *Greeks._fields[1:])
IN_SHARES = ("delta", "gamma")  # the others are amounts, in the currency of the report
LARGEST_AMOUNT = 1e100  # no sum of such amounts overflows
TOO_LARGE = "the position is too large to add up: check its quantity and multiplier"


class _Books:
    """Changes in value by book: `stress` for each spot shift of each vol shift, and `history` for each scenario."""

    def __init__(self, contracts: pl.DataFrame, spot: list[float], vol: list[float], scenarios: Scenarios) -> None:
        self.names = contracts["book"].unique().sort()
        self.book = self.names.search_sorted(contracts["book"]).to_numpy()
        self.size, self.vol = floats(contracts, "size") * floats(contracts, "fx"), vol
        self.shifts_only, self.scenarios = Scenarios(contracts, np.add(1, spot)), scenarios
        widths = {"stress": len(spot) * len(vol), "history": scenarios.count}
        self.sums = {name: np.zeros((len(self.names), width)) for name, width in widths.items() if width}
        self._weight = widths["stress"] + scenarios.weight

    def add(self, group: Group, accuracy: Accuracy, failures: Failures) -> None:
        for block in blocks(group, self._weight) if self.sums else ():
            block = block.take(np.argsort(self.book[block.rows], kind="stable"))
            changes = self._changes(block, accuracy)
            whole = np.isfinite(sum(part.sum(axis=1) for part in changes.values()))
            failures.add(block.rows[~whole], f"in a scenario, {NOT_CONVERGED}")
            for name, sums in self.sums.items():
                self._accumulate(sums, block.rows[whole], changes[name] if whole.all() else changes[name][whole])

    def _changes(self, block: Group, accuracy: Accuracy) -> dict[str, Matrix]:
        base, unshifted, history = self.scenarios.changes(block, accuracy)
        stress = [base[:, :0]]
        for shift in self.vol:
            shifted = block._replace(batch=block.model.shift_volatility(block.batch, shift))
            stress.append(self.shifts_only.prices(shifted, accuracy)[:, 1:] - base if shift else unshifted)
        return {"stress": np.hstack(stress), "history": history}

    def count(self, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
        return np.bincount(self.book[chosen], minlength=len(self.names))

    def _accumulate(self, sums: Matrix, rows: Rows, changes: Matrix) -> None:
        """With einsum, whose order of summation is fixed; a matrix product's depends on the number of threads."""
        books, starts = np.unique(self.book[rows], return_index=True)
        for book, start, stop in zip(books, starts, [*starts[1:], len(rows)], strict=False):
            sums[book] += np.einsum("i,ij->j", self.size[rows[start:stop]], changes[start:stop])


def value(
    *,
    as_of: str,
    accuracy: Accuracy,
    spot_shifts: list[float],
    vol_shifts: list[float],
    positions: pl.DataFrame,
    market: pl.DataFrame,
    curve: pl.DataFrame | None = None,
    vol_decay: float = 0.0,
    fitted_americans: str = "model_vol",
    simulation: dict[str, Any] | None = None,
    compared: str = "",
    currencies: pl.DataFrame | None = None,
    moves: pl.DataFrame | None = None,
    columns: pl.DataFrame | None = None,
    chains: pl.DataFrame | None = None,
    fits: pl.DataFrame | None = None,
    **of_chains: pl.DataFrame,
) -> Tables:
    contracts = contracts_of(with_currencies(positions, currencies), with_fits(market, fits), curve, as_of)
    if of_chains:
        contracts = back_on_models(marked_from_chains(contracts, Chains(**of_chains)), contracts)
    if fitted_americans == "model_vol":
        contracts = americans_at_model_volatilities(contracts)
    contracts = _with_simulation(contracts, simulation or {})
    scenarios = Scenarios(contracts, np.add(1, spot_shifts), moves, columns, vol_decay)
    failures, books = gaps_in(contracts, chains), _Books(contracts, spot_shifts, vol_shifts, scenarios)
    unit, methods = np.zeros((len(Greeks._fields), contracts.height)), contracts["method"].clone()
    stderr = np.full(contracts.height, np.nan)
    for group in groups_of(contracts, failures):
        if group.method.estimate:
            unit[0, group.rows], stderr[group.rows], _ = group.method.estimate(group.batch, accuracy)
        if not compared:
            unit[:, group.rows] = group.method.greeks(group.batch, accuracy)
        elif not group.method.estimate:
            unit[0, group.rows] = group.method.price(group.batch, accuracy)
        failures.add(group.rows[np.isnan(unit[0, group.rows])], group.method.failure)
        methods = methods.scatter(group.rows, group.method.name)
        _check(group.rows, unit[:, group.rows], books.size[group.rows], failures)
        books.add(group.take(~failures.failed[group.rows]), accuracy, failures)

    marked, live = (
        beside_own_quotes(contracts, unit[0]),
        ~failures.failed & contracts["mark"].ne_missing("expired").to_numpy(),
    )
    unit[0] = floats(marked, "price")
    sizes = [floats(contracts, "size") if name in IN_SHARES else books.size for name in MEASURES]
    amounts = np.where(live, unit, 0) * np.where(live, sizes, 0)
    numbers = number_columns({"price": unit[0], **dict(zip(MEASURES, amounts, strict=True))}, failures.failed)
    numbers += number_columns({"stderr": stderr}, failures.failed)
    valued = _results(marked.with_columns(method=methods), numbers, failures)
    if compared:
        return {"compared": valued.select("id", pl.lit(compared).alias("model"), *OF_A_MODEL)}
    counts = {"positions": books.count(live | failures.failed), "failed": books.count(failures.failed)}
    if scenarios.count:
        counts["left_out"] = np.column_stack([books.count(failures.failed | live & own) for own in scenarios.missing.T])
    return {
        "valued": valued,
        "changes": pl.DataFrame({"book": books.names, **counts, **books.sums}),
        "contracts": contracts.filter(live),
    }


def _with_simulation(contracts: pl.DataFrame, settings: dict[str, Any]) -> pl.DataFrame:
    """`steps` are only for those that are simulated, as they would fix a grid too."""
    if settings.get("all"):
        timed = ~pl.col("mark").is_in(("spot", "payoff"))
        contracts = contracts.with_columns(method=pl.when(timed).then(pl.lit("monte_carlo")).otherwise("method"))
    own = {name: pl.lit(one if isinstance(one, str) else float(one)) for name, one in settings.items() if name != "all"}
    if "steps" in own:
        kinds = contracts.select("model", "instrument", pl.col("method").fill_null("auto")).rows()
        simulated = {kind for kind in set(kinds) if simulates(*kind)}
        own["steps"] = pl.when(pl.Series([kind in simulated for kind in kinds])).then(own["steps"])
    return contracts.with_columns(**own)


def _check(rows: Rows, unit: Matrix, size: Vector, failures: Failures) -> None:
    failures.add(rows[~np.isfinite(unit).all(axis=0)], NOT_CONVERGED)
    with np.errstate(all="ignore"):
        too_large = ~(np.maximum(np.abs(unit).max(axis=0), 1) * np.abs(size) < LARGEST_AMOUNT)
    failures.add(rows[too_large], TOO_LARGE)


def _results(contracts: pl.DataFrame, numbers: list[pl.Series], failures: Failures) -> pl.DataFrame:
    failed, mark = pl.Series(failures.failed), pl.col("mark")
    expired = mark.eq_missing("expired")
    status = pl.when(failed).then(pl.lit("failed")).when(expired).then(pl.lit("expired")).otherwise(pl.lit("ok"))
    priced, timed = ~expired & ~failed, ~mark.is_in(("spot", "payoff"))
    return contracts.select(
        "id",
        status.alias("status"),
        failures.column().alias("error"),
        pl.when(priced).then(pl.when(mark == "payoff").then(mark).otherwise("method")).alias("method"),
        *numbers,
        "currency",
        pl.when(priced).then(pl.col("mark", "spot", "fx", "outside")),
        pl.when(priced & timed).then(pl.col("model", "r", "q")),
        pl.when(priced & timed & (pl.col("model") == "black_scholes")).then("sigma").alias("vol"),
    )
