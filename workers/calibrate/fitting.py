"""A search from each start on a thinned surface, and then the best of them finished on all the quotes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from pricing.batch import Accuracy
from pricing.calibration import optimisers
from pricing.calibration.assessment import NEGLIGIBLE, Assessment, assess, onto_bounds
from pricing.calibration.objective import Misfit
from pricing.calibration.optimisers import WAYS, Optimiser, Progress
from pricing.calibration.pricers import by_method, refusal
from pricing.implied import european_volatility
from pricing.kernels.implied import ABOVE_BOUND
from pricing.kernels.jit import Vector
from pricing.rates.catalogue import RATE_MODELS
from riskengine.rows import floats
from riskengine.tables import Tables
from workers.calibrate.piece import Piece, for_each_piece
from workers.calibrate.rate_market import RateMarket
from workers.calibrate.surfaces import built
from workers.calibrate.tables import ENDS, FOUND, RESIDUALS, conformed

ROUGHLY, CLOSELY = 1e-5, 1e-7  # the relative gain at which a search ends
AGREEMENT = 1.02  # starts whose cost is within this factor of the best have found the same valley


@for_each_piece
def search(piece: Piece) -> Tables | None:
    """Search roughly from one start, on a thinned surface. Gives None if it is to go on."""
    if piece.refusal:
        return {}
    objective = piece.objective(scouting=True)

    def begin() -> Progress:
        return optimisers.start(objective, piece.search.start, piece.first, piece.random)

    if (end := piece.advance(objective, piece.job.optimiser, ROUGHLY, begin)) is None:
        return None
    row = piece.fit.number, piece.search.start, end.point.tolist(), objective.cost(end.point)
    return {"ends": pl.DataFrame([row], ENDS.schema, orient="row")}


@for_each_piece
def finish(piece: Piece, ends: pl.DataFrame | None = None) -> Tables | None:
    """Take a fit from the best of its starts to the minimum on all its quotes. Gives None if it is to go on."""
    fit = piece.fit
    about = {"fit": fit.number, "underlying": fit.underlying, "model": (fit.surface or fit).model, "t": fit.t}
    about["expiry"] = None if fit.t is None else piece.quotes["expiry"][0]
    if fit.error or piece.refusal or ends is None:
        return _failed(about, fit.error or piece.refusal)
    ends, objective = ends.filter(fit=fit.number).sort("cost", "start"), piece.objective()
    asked = piece.job.optimiser
    optimiser: Optimiser = "least_squares" if WAYS[asked].is_global or objective.is_slow else asked
    best = Progress(np.array(ends["point"][0].to_list()), np.zeros((0, len(objective.box))))
    if (end := piece.advance(objective, optimiser, CLOSELY, lambda: best)) is None:
        return None
    point = onto_bounds(objective, end.point)
    values = objective.box.values(point[None])
    accuracy: Accuracy = "high" if piece.job.accuracy == "high" else "standard"
    model, method = objective.box.model, piece.job.method
    if not piece.rates and (cause := refusal(model, piece.targets, values[0], method)):
        return _failed(about, cause)
    pricer = (
        piece.rates.targets.pricer(model, accuracy)
        if piece.rates
        else by_method(model, piece.targets, accuracy, method)
    )
    if not np.isfinite(prices := pricer(values)[0]).all():
        advice = RATE_MODELS[model.name].failure if piece.rates else "check [fixed] and [bounds]"
        cause = f"no parameters were found at which the model prices every quote: {advice}"
        return _failed(about, cause)
    unfinished, about = about, about | _described(piece, objective, values[0], assess(objective, point, end.settled))
    about |= {"status": "ok", "objective": objective.size(objective.residuals(point))}
    about["starts_agreeing"] = (ends["cost"] <= AGREEMENT * ends["cost"][0] + NEGLIGIBLE**2).sum()
    if piece.rates:
        residuals = piece.rates.residuals(prices, fit.number, fit.model)
        return {"found": pl.DataFrame([about | RateMarket.errors(residuals)], FOUND.schema), "misses": residuals}
    if fit.surface:
        prices, columns = built(piece.targets, fit.surface, about)
        if not np.isfinite(prices).all():
            return _failed(unfinished, "the surface is too rough to price from: fit fewer quotes, under [filters]")
        about |= columns | {"objective": objective.size_at(prices)}
    residuals = _residuals(piece, prices, about)
    return {"found": pl.DataFrame([about | _errors(residuals)], FOUND.schema), "misses": residuals}


def _failed(about: dict[str, Any], cause: str) -> Tables:
    return {"found": pl.DataFrame([about | {"status": "failed", "error": cause}], FOUND.schema)}


def _residuals(piece: Piece, prices: Vector, about: dict[str, Any]) -> pl.DataFrame:
    """A model price with no time value has the volatility 0."""
    targets, implied = piece.targets, european_volatility(piece.targets.batch, prices)
    vols, errors = (
        np.where(np.isnan(implied.sigma) & (implied.outcome != ABOVE_BOUND), 0, implied.sigma),
        prices - targets.price,
    )
    numbers = {
        "model_price": prices,
        "error": errors,
        "vol": targets.vol,
        "model_vol": vols,
        "vol_error": vols - targets.vol,
    }
    table = piece.quotes.with_columns(**numbers, fit=about["fit"], model=pl.lit(about["model"]))
    inside = (pl.col("model_price") + pl.col("premium").fill_null(0)).is_between("bid", "ask")
    return conformed(table.with_columns(inside_spread=inside), RESIDUALS)


def _errors(residuals: pl.DataFrame) -> dict[str, Any]:
    errors, inside = np.abs(floats(residuals, "error")), residuals["inside_spread"].drop_nulls()
    figures = {"quotes": residuals.height, "rmse": np.sqrt(np.mean(errors**2)), "max_error": errors.max()}
    if len(vol_errors := np.abs(residuals["vol_error"].drop_nulls().to_numpy())):
        figures |= {"vol_rmse": np.sqrt(np.mean(vol_errors**2)), "max_vol_error": vol_errors.max()}
    return figures | {"inside_spread": int(inside.sum()) / len(inside) if len(inside) else None}


def _described(piece: Piece, objective: Misfit, values: Vector, verdict: Assessment) -> dict[str, Any]:
    model, free = objective.box.model, objective.box.names
    rows = {
        name: {"name": name, "value": value, "held": True}
        for name, value in zip(model.names, values.tolist(), strict=True)
    }
    for name, on_bound, se, leeway, determined in zip(free, *(part.tolist() for part in verdict[1:]), strict=True):
        sizes = {key: size for key, size in {"se": se, "leeway": leeway}.items() if np.isfinite(size)}
        rows[name] |= sizes | {"held": False, "on_bound": on_bound, "determined": None if on_bound else determined}
    bound = [name for name in free if rows[name]["on_bound"]]
    loose = [name for name in free if rows[name]["determined"] is False]
    described = {"parameters": list(rows.values()), "converged": not verdict.doubt, "on_bound": " ".join(bound) or None}
    if model.feller:
        speed, level, volatility = (rows[name]["value"] for name in model.feller)
        described["feller_ratio"] = 2 * speed * level / volatility**2 if volatility > 1e-100 else None
    remarks = list(_remarks(piece, objective, verdict.doubt, bound, loose))
    if piece.rates:
        remarks += piece.rates.targets.doubts(model, {name: rows[name]["value"] for name in free})
    return described | {"message": "; ".join(remarks) or None}


def _remarks(piece: Piece, objective: Misfit, doubt: str, bound: list[str], loose: list[str]) -> Iterator[str]:
    if doubt:
        yield f"it has not converged: {doubt}"
    if (count := piece.rates.targets.telling(objective.box.model) if piece.rates else objective.count) <= len(
        objective.box
    ):
        yield f"too few quotes: {count} for {len(objective.box)} free parameters, so other values would fit as well"
    elif not piece.rates and piece.fit.t is None and piece.quotes["t"].n_unique() == 1 and len(objective.box):
        yield "the quotes have one expiry, so the fit says little of any other"
    if bound:
        yield f"on a bound: {', '.join(bound)}"
    if loose:
        yield f"hardly determined by the quotes: {', '.join(loose)}"
    if piece.earlier is not None and not piece.previous:
        yield "the previous job has no fit of this model and underlying to pull towards"
