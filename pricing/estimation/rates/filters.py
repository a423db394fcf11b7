"""From a model's parameters to a pass of a filter over a panel, and the smoother."""

import functools
import math
from typing import NamedTuple

import numpy as np

from pricing.estimation import gaussian
from pricing.estimation.parameters import Impossible, Values, generator
from pricing.estimation.rates.panel import Panel
from pricing.kernels.jit import Matrix, Vector
from pricing.kernels.lanes import WIDTH
from pricing.kernels.panel import loop
from pricing.kernels.panel.loadings import A, B, C, Flow, bond_loadings
from pricing.kernels.panel.mixture import FACTORS, ROOT, ROWS, STATES, WEIGHT
from pricing.kernels.panel.moves import LEAST_VARIANCE, Step
from pricing.kernels.random import Place
from pricing.rates.affine import Affine, DoubleGamma, StochasticVolatility, Unusable, dynamics

METHODS = {"unscented": loop.UNSCENTED, "square_root_unscented": loop.SQUARE_ROOT_UNSCENTED, "particle": loop.PARTICLE}
FIRST_YEARS = 1.0  # the first state is as uncertain as the factors become in this time
LONGEST_STEP = 0.05  # years, of the bonds' differential equations


class System(NamedTuple):
    """Padded to three factors."""

    risk_neutral: Affine
    step: Step
    rates: loop.Rates
    first_mean: Vector
    first_root: Matrix

    @classmethod
    def of(cls, model: str, values: Values, panel: Panel) -> "System":
        try:
            law = dynamics(model, values)
            loadings, step = _loadings(law, panel.bonds.times), _step(law, values, panel.dt)
        except Unusable as error:
            raise Impossible(str(error)) from None
        except np.linalg.LinAlgError:
            raise Impossible("the factors' noise is singular: see the sigmas and the rhos") from None
        noise = np.array([values.get(f"noise_{tenor}") or values["noise"] for tenor in panel.tenors])
        rates = loop.Rates(loadings, panel.bonds.last, panel.bonds.annuities, panel.bonds.years, noise**2)
        return cls(law, step, rates, *_first(law, step, loadings, panel))

    def fitted(self, panel: Panel, states: Matrix) -> Matrix:
        return panel.bonds.rates(self.rates.loadings[:, A] + states @ self.rates.loadings[:, C:].T)


def _padded(part: Matrix, diagonal: float = 0.0) -> Matrix:
    whole = np.eye(FACTORS) * diagonal if part.ndim == 2 else np.zeros(FACTORS)
    whole[(slice(len(part)),) * part.ndim] = part
    return whole


def _double_gamma(law: Affine) -> Vector:
    return np.array([law.lambda_, law.delta, law.gamma, law.eta] if isinstance(law, DoubleGamma) else [], float)


def _loadings(law: Affine, times: Vector) -> Matrix:
    constant, linear = np.zeros(B + FACTORS), np.zeros((B + FACTORS, B + FACTORS))
    constant[A], constant[B:] = -law.a_r, -_padded(law.b_r)
    linear[A, B:], linear[B:, B:] = -_padded(law.b_gamma), -_padded(law.reversion.T)
    variance, leverage = np.zeros(3), np.zeros(FACTORS)
    if isinstance(law, StochasticVolatility):
        variance, leverage = np.array([law.kappa, law.theta, law.lambda_]), _padded(law.lambda_ * law.rho)
    step = min(LONGEST_STEP, 0.2 / max(law.reversion.diagonal().max(), variance[0] / 4, 1))
    if isinstance(law, DoubleGamma):
        variance, step = _double_gamma(law), law.step
    loadings = np.empty((len(times), B + FACTORS))
    flow = Flow(constant, linear, _padded(law.sigma), leverage, variance, step)
    bond_loadings(flow, times, np.zeros((4, B + FACTORS)), loadings)
    if not (np.abs(loadings) < 1e6).all():
        raise Impossible(f"a bond of up to {times[-1]:.3g} years has no finite price")
    return loadings


def _step(law: Affine, values: Values, dt: float) -> Step:
    each = range(1, len(law.b_r) + 1)
    pull = np.array([values.get(f"p_gamma{row}", 0.0) for row in each])
    reversion = np.array([[values.get(f"p_kappa{row}{column}", 0.0) for column in each] for row in each])
    rho, moments = np.zeros(len(each)), (1.0, 0.0, 0.0, 0.0)
    if isinstance(law, DoubleGamma):
        drift, transition, root = -pull * dt, np.eye(len(each)) - reversion * dt, law.sigma * math.sqrt(dt)
        arrival, scale = law.gamma / law.eta, 1 / law.delta
        moments = arrival * scale, law.lambda_ * scale, arrival * (1 + 1 / law.eta) * scale**2, law.lambda_ * scale**2
    else:
        drift, transition, root = _exact_step(pull, reversion, law.sigma, dt)
    if isinstance(law, StochasticVolatility):
        rho, kept = law.rho, math.exp(-law.kappa * dt)
        span = -math.expm1(-law.kappa * dt) / law.kappa if law.kappa else dt
        level, size = law.kappa * law.theta * span, law.lambda_**2 * span
        moments = level, kept, size * level / 2, size * kept
    noise = root @ np.linalg.cholesky(np.eye(len(each)) - np.outer(rho, rho))
    return Step(
        _padded(drift), _padded(transition), _padded(root @ rho), _padded(noise, 1.0), *moments, _double_gamma(law)
    )


def _exact_step(pull: Vector, reversion: Matrix, sigma: Matrix, dt: float) -> tuple[Vector, Matrix, Matrix]:
    """The drift, the transition and the noise's root, by Van Loan's block exponential."""
    from scipy.linalg import expm

    size = len(pull)
    block = np.zeros((2 * size + 1, 2 * size + 1))
    block[:size, :size], block[:size, size:-1], block[:size, -1] = -reversion, sigma @ sigma.T, -pull
    block[size:-1, size:-1] = reversion.T
    top = expm(block * dt)[:size]
    root = np.linalg.cholesky(top[:, size:-1] @ top[:, :size].T)
    return top[:, -1], top[:, :size], root * np.sign(sigma.diagonal())


def _first(law: Affine, step: Step, loadings: Matrix, panel: Panel) -> tuple[Vector, Matrix]:
    """The variance has its long-run law. The factors lie around those whose zero rates are nearest the first rates."""
    if step.persistence >= 1 or step.level <= 0:
        raise Impossible("the variance must revert to a mean above zero")
    v, root = step.level / (1 - step.persistence), np.zeros((STATES, STATES))
    root[0, 0] = math.sqrt((step.spread + step.growth * v) / (1 - step.persistence**2))
    zero = -loadings[panel.bonds.last] / panel.bonds.times[panel.bonds.last, None]
    x = np.linalg.lstsq(zero[:, B:], panel.first - zero[:, A] - zero[:, C] * v)[0]
    root[1:, 1:] = _padded(law.sigma * math.sqrt(v * FIRST_YEARS), 1.0)
    return np.append(v, x), root


@functools.cache
def _rule() -> Matrix:
    nodes, weights = np.polynomial.hermite_e.hermegauss(WIDTH)
    return np.array([nodes, weights / weights.sum()])


class Filter(NamedTuple):
    name: str = "unscented"
    particles: int = WIDTH
    threshold: float = 0.5
    seed: int = 0
    stream: int = 0

    def draws(self, system: System) -> bool:
        """With a variance that is known, particles would all be alike."""
        return self.name == "particle" and system.step.spread + system.step.growth > 0

    def run(self, system: System, panel: Panel, recording: bool = False) -> loop.Record:
        days, cells = panel.rates.shape
        count = WIDTH * (math.ceil(self.particles / WIDTH) if self.draws(system) else 1)
        mean, root, members = system.first_mean, system.first_root, np.zeros((ROWS, count))
        if self.name == "particle":
            members[:STATES], members[WEIGHT] = mean[:, None], 1 / count
            members[ROOT:WEIGHT] = np.pad(root[1:, 1:], ((0, 0), (0, 1))).reshape(-1, 1)
            if root[0, 0] > 0:
                shape = (mean[0] / root[0, 0]) ** 2
                members[0] = generator(self.seed, self.stream, 0).gamma(shape, mean[0] / shape, count) + LEAST_VARIANCE
        spare = np.zeros((STATES + 1, STATES + 1)), np.zeros(WIDTH), np.zeros(STATES + 1)
        work = loop.Work(members, np.zeros((STATES, STATES * count)), _rule(), mean, root, *spare)
        shapes = (*[(STATES,), (STATES, STATES)] * 2, (cells,), (cells,), ())
        arrays = [np.zeros((days if recording else 1, *shape)) for shape in shapes]
        record, place = loop.Record._make([*arrays, np.zeros(days)]), Place(self.seed, self.stream, 0, 0)
        passed = loop.filter_panel(
            METHODS[self.name], system.step, system.rates, panel.rates, place, self.threshold, work, record
        )
        if passed < days:
            raise Impossible(f"the filter's forecast is not finite at step {passed + 1:,}")
        return record


def smooth(system: System, record: loop.Record) -> gaussian.Smoothed:
    """Rauch, Tung and Striebel's pass over the filter's moments, with a row for each day."""
    transition = np.zeros((STATES, STATES))
    transition[0, 0], transition[1:, 1:] = system.step.persistence, system.step.transition
    predicted, filtered = (root @ root.mT for root in (record.predicted_root, record.filtered_root))
    lowest, highest = np.append(LEAST_VARIANCE, np.full(FACTORS, -np.inf)), np.full(STATES, np.inf)
    moments = record.predicted_mean, predicted, record.filtered_mean[:-1], filtered[:-1], filtered[:-1] @ transition.T
    track = gaussian.Track(
        *moments, record.forecast, record.forecast_variance, record.log_density, lowest, highest, lowest
    )
    return gaussian.smooth(track, (record.filtered_mean[-1], filtered[-1]))
