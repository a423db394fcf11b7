"""Finite differences, trees and recursions on a grid, and the models and instruments that each suits."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pricing.batch import Method
from pricing.instruments import FEATURES
from pricing.kernels.grids.line import (
    BRENNAN_SCHWARTZ,
    CRANK_NICOLSON,
    EXPLICIT,
    IMPLICIT,
    MULTISTEP,
    PROJECTION,
    SYNTHETIC_DIVIDEND,
)
from pricing.kernels.grids.plane import CRAIG_SNEYD, DOUGLAS
from pricing.methods.grids import cosine, kluge, trees
from pricing.methods.grids.claims import Claims, Lattice, Profiles, Size, roll_back
from pricing.methods.grids.forward import Forward
from pricing.methods.grids.line import Line
from pricing.methods.grids.pide import Pide
from pricing.methods.grids.plane import UNSPLIT, Plane, Scheme, five_point
from pricing.methods.grids.refinement import Grid, Solver
from pricing.models.model import Model

_AT_EXPIRY, _EXERCISED = ("european", "digital"), ("european", "american", "bermudan")
_ALL, _EVERYTHING = (*_AT_EXPIRY, "american", "bermudan", "barrier"), frozenset(FEATURES)
_UNSTABLE = (
    "an explicit step that long is unstable on this grid: give more steps or fewer nodes, or name another method"
)


class Offer(NamedTuple):
    name: str
    solver: Solver
    instruments: tuple[str, ...] = _ALL
    handles: frozenset[str] = _EVERYTHING


def _on(lattice: Callable[..., Lattice], *settings: object) -> Callable[[Claims, Size], Profiles]:
    return lambda claims, size: roll_back(claims, lattice(claims, size, *settings))


def _line(scheme: int, exercise: int = BRENNAN_SCHWARTZ) -> Solver:
    """A first-order scheme takes more steps, and is held to less."""
    if scheme == IMPLICIT or exercise != BRENNAN_SCHWARTZ:
        return Solver(_on(Line, scheme, exercise), Size(128, 48), 1e-4, order=1, at_once=1024)
    if scheme == EXPLICIT:
        return Solver(_on(Line, scheme, exercise), Size(48, 12), 1e-4, last_level=4, at_once=1024, failure=_UNSTABLE)
    return Solver(_on(Line, scheme, exercise), Size(64, 12), 1e-5, last_level=6, at_once=1024)


_plane = partial(Solver, size=Size(40, 10, 16), tolerance=4e-5, scenario_slack=2.5, last_level=4)
_tree = partial(Solver, size=Size(0, 128), tolerance=1e-4, order=1)

_LINES = (
    Offer("pde", _line(MULTISTEP)),
    Offer("crank_nicolson", _line(CRANK_NICOLSON)),
    Offer("implicit", _line(IMPLICIT)),
    Offer("explicit", _line(EXPLICIT)),
    Offer("projection", _line(IMPLICIT, PROJECTION), ("american",)),
    Offer("synthetic_dividend", _line(IMPLICIT, SYNTHETIC_DIVIDEND), ("american",)),
)
_PLANES = (
    Offer("hundsdorfer_verwer", _plane(_on(Plane, Scheme()))),
    Offer("craig_sneyd", _plane(_on(Plane, Scheme(CRAIG_SNEYD)))),
    Offer("douglas", _plane(_on(Plane, Scheme(DOUGLAS)), size=Size(40, 40, 16), tolerance=2e-4, order=1, last_level=3)),
    Offer(
        "implicit", _plane(_on(Plane, Scheme(UNSPLIT)), size=Size(40, 24, 12), tolerance=5e-4, order=1, last_level=3)
    ),
    Offer("five_point", _plane(five_point, size=Size(32, 8, 8), order=3)),
)
_PIDE = Solver(_on(Pide), Size(128, 10), 2e-5, scenario_slack=2.5)
_JUMPS = (
    Offer("pide", replace(_PIDE, size=Size(128, 24)), ("american",)),  # the splitting errs near the boundary
    Offer("pide", _PIDE, (*_AT_EXPIRY, "bermudan", "barrier"), handles=_EVERYTHING - {"continuous"}),
    # The value is not smooth at a wall that jumps can cross.
    Offer("pide", replace(_PIDE, tolerance=5e-5, scenario_slack=10, order=1), ("barrier",)),
)
_COS = Offer(
    "cos",
    Solver(cosine.profiles, Size(128, 1), 5e-6, order=30, last_level=8),
    ("bermudan", "barrier"),
    frozenset({"dates"}),
)
_TREES = tuple(
    Offer(name, _tree(partial(trees.profiles, branches=branches)), _EXERCISED, frozenset({"dividends", "sizes"}))
    for name, branches in {"binomial": 2, "trinomial": 3}.items()
)
_SABR = Offer(
    "pde", _plane(_on(Plane, Scheme()), size=Size(56, 8, 16), tolerance=5e-6), _AT_EXPIRY, frozenset({"sizes"})
)
_KLUGE = Offer(
    "pide", Solver(kluge.profiles, Size(24, 8, 16), 5e-5, last_level=4), _EXERCISED, frozenset({"curves", "sizes"})
)


def offers(model: Model) -> tuple[Offer, ...]:
    """The first is its default."""
    if model.second_factor:
        return (_SABR,) if model.of_forward else _PLANES
    if model.local_variance:
        return (*_LINES, _COS, *_TREES) if model.log_moments else _LINES
    if model.jump_density:
        return (*_JUMPS, _COS)
    return (_KLUGE,) if model.name == "kluge" else ()


def default_grid(model: Model, instrument: str, needs: Collection[str] = ()) -> Grid:
    suited = (one for one in offers(model) if instrument in one.instruments and one.handles.issuperset(needs))
    return Grid(model, instrument, next(suited).solver)


def mirrored_grid(model: Model) -> Grid:
    """For Europeans on one over the spot, as the share measure sees it."""
    solver = offers(model)[0].solver if model.local_variance else replace(_PIDE, profiles=_on(Pide, True))
    return Grid(model, "european", solver)


def grid_methods(model: Model) -> Iterator[tuple[str, Method]]:
    """With the instrument of each. Their barriers only knock out."""
    for name, solver, instruments, handles in offers(model):
        yield from ((one, Grid(model, one, solver).method(name, handles)) for one in instruments)
    if model.local_variance or model.second_factor or model.jump_density:
        for instrument in (*_AT_EXPIRY, *["american"] * bool(model.jump_density)):
            yield instrument, Forward(default_grid(model, instrument)).method()
        if not model.of_forward:
            yield "barrier", Forward(default_grid(model, "barrier", ["continuous"])).method()
