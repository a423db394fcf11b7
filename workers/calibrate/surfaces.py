"""The fits that end in a surface: `local_vol`, and `slv` with its leverage. Each follows a fit of some parameters."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from pricing.calibration.families import FITTED
from pricing.calibration.leverage import leverage
from pricing.calibration.local_vol import Market, as_text, from_model, from_quotes
from pricing.calibration.targets import Targets
from pricing.catalogue import find_method
from pricing.kernels.jit import Vector
from pricing.schedules import Surface, read
from workers.calibrate.settings import QUOTES, SurfaceRecipe
from workers.calibrate.tables import KNOTS


class Built(NamedTuple):
    prices: Vector  # of the quotes, from the surface as it is written
    columns: dict[str, Any]  # of its row of fits, in place of those of the parameters' fit


def built(targets: Targets, recipe: SurfaceRecipe, described: dict[str, Any]) -> Built:
    """Build a surface, and price the quotes from it. `described` is the row of the parameters' fit."""
    market, model, source = Market(targets), FITTED[recipe.model], recipe.source
    parameters = {row["name"]: row["value"] for row in described["parameters"]}
    slices = list(from_quotes(market) if source == QUOTES else from_model(market, FITTED[source], parameters))
    if not slices:
        return Built(np.full(len(targets), np.nan), {})
    columns: dict[str, Any]
    if model.second_factor:
        parameters["sigma"] *= recipe.mixing
        slices = list(leverage(market, slices, parameters))
        columns = {"parameters": [row | {"value": parameters[row["name"]]} for row in described["parameters"]]}
    else:
        listed = ", ".join(f"{name} = {value:.5g}" for name, value in parameters.items())
        remarks = filter(None, (f"from {source} with {listed}", described["message"]))
        columns = {"converged": True, "message": None} if source == QUOTES else {"message": "; ".join(remarks)}
        columns, parameters = columns | {"parameters": None, "on_bound": None, "starts_agreeing": None}, {}
    columns |= {"model": model.name, "feller_ratio": None, model.surface: as_text(slices)} | market.texts
    batch = market.on_curves(targets.batch, **parameters, **{model.surface: read(model.surface, as_text(slices))})
    return Built(find_method(model, "european", "forward").price(batch, "fast"), columns)


def knots_of(found: pl.DataFrame) -> pl.DataFrame:
    """The surfaces of these fits, with a row for each knot."""

    def parts() -> Iterator[pl.DataFrame]:
        for fit in found.filter(status="ok").iter_rows(named=True):
            if name := FITTED[fit["model"]].surface:
                surface, about = read(name, fit[name]), {key: fit[key] for key in ("fit", "underlying", "model")}
                assert isinstance(surface, Surface)
                for time, logs, values in zip(surface.times, surface.log_levels, surface.values, strict=True):
                    levels = pl.Series(np.exp(logs)).round_sig_figs(12)
                    yield pl.DataFrame(about | {"time": time, "level": levels, "value": values}, KNOTS.schema)

    return pl.concat([KNOTS.empty(), *parts()])
