"""Levy processes on a clock whose rate follows dy = kappa (eta - y) dt + lambda sqrt(y) dW.

As in Hirsa's section 1.2.10, the rate starts at 1 / nu, although the process has that factor already. The c of CGMY is
the 1 / nu of variance gamma, so there it starts at c.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pricing.batch import Batch
from pricing.kernels.jit import Vector, kernel
from pricing.kernels.lanes import store
from pricing.kernels.paths import SquareRoot
from pricing.kernels.points import LogMoments, Points, put, take
from pricing.kernels.square_root import on_a_clock
from pricing.models import cgmy, nig, vg
from pricing.models.heston import KAPPA
from pricing.models.laws import lacks_moment, raw_moments
from pricing.models.model import Model, Pick, Quantity, Shift, Span, variance_factor
from pricing.simulation.steps import Move, Paths, Row, Walk, square_root, subordinate

_CLOCK = (
    KAPPA,
    Quantity("eta", 0, 1e9, span=Span(1e-4, 1e4, 0.01)),
    Quantity("lambda", 0, 1e6, span=Span(1e-3, 1000, 0.1)),
)
_SIGMA, _NU, _THETA = vg.ON_A_RANDOM_CLOCK
_JUMPS = (_SIGMA, replace(_NU, low=1e-8, span=Span(1e-3, 10, 1e-3)), replace(_THETA, span=Span(-10, 10, 1e-3)))


@kernel
def vgsa_moments(parameters: Vector, points: Points) -> None:
    t, sigma, nu, theta, kappa, eta, lambda_ = parameters
    put(points, on_a_clock(vg.exponent(take(points), sigma, nu, theta), t, 1.0 / nu, kappa, eta, lambda_))


@kernel
def nigsa_moments(parameters: Vector, points: Points) -> None:
    t, sigma, nu, theta, kappa, eta, lambda_ = parameters
    put(points, on_a_clock(nig.exponent(take(points), sigma, nu, theta), t, 1.0 / nu, kappa, eta, lambda_))


@kernel
def cgmysa_moments(parameters: Vector, points: Points) -> None:
    t, c, g, m, y, kappa, eta, lambda_ = parameters
    rate, slack = cgmy.exponent(take(points), c, g, m, y)
    put(points, on_a_clock(rate, t, c, kappa, eta, lambda_))
    store(points.slack, 0, slack * max(c, eta) * t)


def _faster(model: Model, batch: Batch, pace: Vector, **jumps: Vector) -> Batch:
    """The clock and the process each run faster by this factor, so the variance grows by its square.

    Where the mean would then explode before expiry, lambda falls instead, so that it explodes no sooner than it did.
    """
    faster = batch.replace(**jumps, **{"eta": batch["eta"] * pace, "lambda": batch["lambda"] * np.sqrt(pace)})
    explodes = lacks_moment(model, faster, np.ones(len(batch)))
    return faster.replace(**{"lambda": faster["lambda"] / np.where(explodes, pace, 1)})


def _shift_subordinated(model: Model, batch: Batch, shift: Shift) -> Batch:
    sigma, nu, theta = batch["sigma"], batch["nu"], batch["theta"]
    pace = np.sqrt(variance_factor(sigma**2 / nu + theta**2, shift))
    return _faster(model, batch, pace, sigma=sigma * np.sqrt(pace), nu=nu / pace, theta=theta * pace)


def _shift_cgmy(batch: Batch, shift: Shift) -> Batch:
    pace = np.sqrt(variance_factor(batch["c"] * cgmy.variance_rate(*(batch[name] for name in "cgmy")), shift))
    return _faster(CGMYSA, batch, pace, c=batch["c"] * pace)


def _guess_clock(first: float, pick: Pick) -> dict[str, float]:
    return {"kappa": pick(0.5, 8), "eta": first * pick(0.5, 3), "lambda": math.sqrt(first) * pick(1, 7)}


def _guess_subordinated(vol: float, _: float, pick: Pick) -> dict[str, float]:
    nu = pick(0.07, 0.7, "nu")
    jumps = {"sigma": vol * math.sqrt(nu) * pick(0.4, 1), "nu": nu, "theta": vol * pick(-0.7, 0.1)}
    return jumps | _guess_clock(1 / nu, pick)


def _guess_cgmy(vol: float, spot: float, pick: Pick) -> dict[str, float]:
    jumps = cgmy.guess(vol, spot, pick)
    return jumps | {"c": math.sqrt(jumps["c"])} | _guess_clock(math.sqrt(jumps["c"]), pick)


def _model(levy: Model, **own: object) -> Model:
    finite_mean = f"{levy.finite_mean}, and lambda not so large that the mean explodes before expiry"
    own |= {"finite_mean": finite_mean, "feller": ("kappa", "eta", "lambda"), "jump_density": None}
    return replace(levy, name=f"{levy.name}sa", **own)  # type: ignore[arg-type]


def _walk(clock: Callable[[Row, Vector, Move], Vector], log_moments: LogMoments) -> Walk:
    def step(row: Row, paths: Paths, move: Move) -> None:
        process = SquareRoot(row["kappa"], row["eta"], row["lambda"], move.dt)
        time, _ = square_root(process, paths.factors[0], move.normals[1], move)
        parameters = [row[one.name] for one in (*_JUMPS, *_CLOCK)]
        table = np.array([[move.start, *parameters], [move.start + move.dt, *parameters]])
        before, after = raw_moments(log_moments.address, table.clip([0] + [-np.inf] * 6), np.ones((2, 1))).real.ravel()
        subordinate(row, paths, clock(row, time, move), move.normals[0], after - before)

    return Walk(
        step,
        2,
        lambda row: (1 / row["nu"],),
        exact=False,
        has_forward=lambda _: False,
        schemes=("full_truncation", "exact"),
    )


_SUBORDINATED = {"parameters": (*_JUMPS, *_CLOCK), "guess": _guess_subordinated}
VGSA: Model = _model(
    vg.VG,
    log_moments=vgsa_moments,
    walk=_walk(vg.clock, vgsa_moments),
    shift_volatility=lambda batch, shift: _shift_subordinated(VGSA, batch, shift),
    **_SUBORDINATED,
)
NIGSA: Model = _model(
    nig.NIG,
    log_moments=nigsa_moments,
    walk=_walk(nig.clock, nigsa_moments),
    shift_volatility=lambda batch, shift: _shift_subordinated(NIGSA, batch, shift),
    **_SUBORDINATED,
)
CGMYSA: Model = _model(
    cgmy.CGMY,
    log_moments=cgmysa_moments,
    walk=None,
    parameters=(*cgmy.CGMY.parameters, *_CLOCK),
    shift_volatility=_shift_cgmy,
    guess=_guess_cgmy,
)
