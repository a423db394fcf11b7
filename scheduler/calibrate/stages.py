"""Underlyings, models and starts as tasks. Small pieces share a task, and a long one goes on from checkpoints."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from pricing.batch import Accuracy
from pricing.calibration.families import FITTED
from pricing.calibration.optimisers import WAYS
from pricing.calibration.pricers import evaluation_seconds, fitting_method
from pricing.calibration.targets import FEW_EXPIRIES, FEW_STRIKES
from scheduler.calibrate.request import BY_MODEL, USUAL_REGULARISATION, Calibration
from scheduler.stage import Stage

SHARED_SECONDS = 0.5  # of pieces that share a task
LEG_SECONDS = 4.0
CALL_SECONDS = 4e-5  # of an evaluation beyond its prices

Piece = dict[str, Any]  # the arguments of workers.calibrate.piece.Piece


def clean(
    calibration: Calibration, stage: Stage, underlying: str, settings: dict[str, Any], **tables: pl.DataFrame | None
) -> None:
    """The task of one underlying, whose quotes are a chain or are `prices` on given forwards."""
    own = {"select": calibration.select, "filters": calibration.filters.model_dump(exclude_none=True)}
    market = tables.pop("market", None)
    market = None if market is None else market.select("spot", "r", "q")
    stage.add("clean", {"underlying": underlying} | own | settings, market=market, **tables)


class Fits:
    """The fits of a job: one for each underlying, expiry if they are taken apart, and model."""

    cleaned_by = "clean"  # the kind of task that has their quotes

    def __init__(
        self, calibration: Calibration, accuracy: Accuracy, seed: int, stage: Stage, models: Callable[[str], list[str]]
    ) -> None:
        self.calibration, self.accuracy, self.seed, self.stage, self.models = calibration, accuracy, seed, stage, models

    def _by_underlying(self) -> Iterator[tuple[str, dict[str, str], list[Piece]]]:
        numbers = itertools.count(1)
        for work, outputs in (task for task in self.stage.earlier("market") if task[0].kind == self.cleaned_by):
            name, surfaces = work.settings["underlying"], self.stage.ledger.blobs.table([outputs["surfaces"]])
            fits = [
                {"fit": next(numbers)} | self._of(model) | one
                for one in surfaces.to_dicts()
                for model in self.models(name)
            ]
            yield name, outputs, fits

    def _of(self, model: str) -> Piece:
        calibration = self.calibration
        surface = {"model": model, "source": calibration.local_vol_from, "mixing": calibration.mixing}
        return {"model": calibration.searched(model)} | ({"surface": surface} if FITTED[model].surface else {})

    def _given(self, piece: Piece) -> dict[str, dict[str, Any]]:
        """What the job says of the parameters."""
        if (surface := piece.get("surface")) and FITTED[surface["model"]].parameters:
            return self.calibration.of_model(surface["model"])
        return self.calibration.of_model(piece["model"])

    def _seconds(self, fit: Piece, thinned: bool) -> float:
        expiries, quotes = fit["expiries"], fit["quotes"]
        if thinned and quotes > 2 * FEW_EXPIRIES * FEW_STRIKES:
            expiries, quotes = min(expiries, FEW_EXPIRIES), FEW_EXPIRIES * FEW_STRIKES
        method = fitting_method(model := FITTED[fit["model"]], self.calibration.method, scouting=thinned)
        return CALL_SECONDS + evaluation_seconds(model, method, self.accuracy, expiries, quotes)

    def _shared(self) -> dict[str, Any]:
        """The settings of all pieces."""
        calibration = self.calibration
        job = calibration.model_dump(include={"objective", "weights", "power", "feller", "optimiser", "method"})
        strength = USUAL_REGULARISATION if calibration.regularisation is None else calibration.regularisation
        return job | {"accuracy": self.accuracy, "seed": self.seed, "regularisation": strength}

    def _add(
        self, kind: str, underlying: str, pieces: list[Piece], targets: str, **tables: pl.DataFrame | None
    ) -> None:
        calibration, thinned = self.calibration, kind == "starts"
        job = self._shared() | {"underlying": underlying}
        earlier, batches, filled = self.stage.optional_table("earlier"), [], SHARED_SECONDS
        for piece in pieces:
            seconds = self._seconds(piece, thinned)
            usual = min(seconds * WAYS[calibration.optimiser].usual * len(FITTED[piece["model"]].names), LEG_SECONDS)
            usual += LEG_SECONDS * ("surface" in piece and not thinned)
            if (filled := filled + usual) > SHARED_SECONDS:
                batches.append(list[Piece]())
                filled = usual
            given = self._given(piece)
            own = {key: piece[key] for key in ("fit", "model", "t", "error", "start", "surface") if key in piece}
            batches[-1].append(own | {key: given[key] for key in BY_MODEL} | {"budget": int(LEG_SECONDS / seconds)})
        tables["earlier"] = None if earlier is None else earlier.filter(underlying=underlying)
        for batch in batches:
            self.stage.add(kind, {"job": job, "pieces": batch}, targets=[targets], **tables)

    def starts(self) -> None:
        count = self.calibration.start_count(self.accuracy)
        for underlying, outputs, fits in self._by_underlying():
            pieces = [fit | {"start": start} for fit in fits if not fit["error"] for start in range(count)]
            self._add("starts", underlying, pieces, outputs["targets"])

    def finish(self) -> None:
        ends = self.stage.result("starts", "ends")
        for underlying, outputs, fits in self._by_underlying():
            own = None if ends is None else ends.filter(pl.col("fit").is_in([fit["fit"] for fit in fits]))
            self._add("finish", underlying, fits, outputs["targets"], ends=own)

    def rank(self) -> None:
        if found := self.stage.gathered("finish", "found"):
            self.stage.add("rank", {}, found=found, misses=self.stage.gathered("finish", "misses"))


def fitting_stages(fits: Callable[[Any, Stage], Fits]) -> dict[str, Callable[[Any, Stage], None]]:
    """Those that follow a stage "market" which has cleaned the quotes."""
    return {
        "starts": lambda request, stage: fits(request, stage).starts(),
        "finish": lambda request, stage: fits(request, stage).finish(),
        "rank": lambda request, stage: fits(request, stage).rank(),
    }
