"""Lanes do what numpy does, and kernels compile to vector instructions on this CPU and on an older one."""

import os
import re
import subprocess
import sys
from pathlib import Path

import llvmlite.binding
import numpy as np
import pytest

from pricing.implied import european_volatility
from pricing.kernels import black, implied, lanes
from pricing.kernels.american import boundary, premium, scenarios
from pricing.kernels.grouping import group_rows
from pricing.kernels.jit import Matrix, Vector, kernel
from pricing.kernels.lanes import WIDTH, load, store
from pricing.methods import american, closed_form
from tests.arrays import assert_allclose, assert_array_equal
from tests.pricing.test_american import mixed
from tests.pricing.test_american_risk import random_moves

KERNELS = (
    black.prices,
    black.derivatives,
    black.scenario_prices,
    implied.volatilities,
    boundary.solve,
    premium.add_to_prices,
    premium.add_to_derivatives,
    scenarios.add_to_prices,
)
HASWELL = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.1,+sse4.2"}
BASELINE = {"NUMBA_CPU_NAME": "generic"}  # for a host that cannot run Haswell's instructions


def operations(x: Vector, y: Vector, out: Matrix) -> None:
    for start in range(0, len(x), WIDTH):
        a, b = load(x, start), load(y, start)
        store(out[0], start, (1 - a) / (b + 10.0))
        store(out[1], start, lanes.where((a < b) & ~(a <= 0.0) | (b > 2.0), -a, 7.0))
        store(out[2], start, lanes.minimum(a, b) + lanes.maximum(a, 0.0))
        store(out[3], start, lanes.sqrt(abs(a)))
        store(out[4], start, lanes.power_of_two(lanes.rint(a)))
        store(out[5], start, lanes.binary_exponent(abs(b)))
        store(out[6], start, lanes.polynomial(a, (1.0, 2.0, 3.0)))


def double(values: Vector) -> None:
    for start in range(0, len(values), WIDTH):
        store(values, start, 2.0 * load(values, start))


def test_operations_match_numpy():
    x, y = np.random.default_rng(0).uniform(-3, 3, (2, 50))
    out = np.empty((7, 50))
    kernel(operations).compile()(x, y, out)
    expected = [
        (1 - x) / (y + 10),
        np.where((x < y) & (x > 0) | (y > 2), -x, 7),
        np.minimum(x, y) + np.maximum(x, 0),
        np.sqrt(abs(x)),
        2 ** np.rint(x),
        np.floor(np.log2(abs(y))),
        1 + x * (2 + 3 * x),
    ]
    assert_allclose(out, expected, rtol=1e-15)


def test_nothing_is_written_past_the_end():
    compiled = kernel(double).compile()
    for size in range(2 * WIDTH + 2):
        values = np.ones(4 * WIDTH)
        compiled(values[:size])
        assert_array_equal(values, 1 + (np.arange(len(values)) < size))


@pytest.mark.parametrize("size", [0, 1, 1000])
def test_rows_are_grouped_in_order_of_first_appearance(size):
    columns = np.random.default_rng(0).integers(6, size=(3, size)) / 10
    seen = {}
    expected = [seen.setdefault(row, len(seen)) for row in zip(*columns, strict=True)]
    labels, firsts = group_rows(*columns)
    assert labels.tolist() == expected
    assert firsts.tolist() == [expected.index(label) for label in range(len(seen))]


def assert_vectorised(subject):
    """Compiles afresh, since cached code cannot be inspected. Returns the compiled kernel."""
    compiled = subject.compile()
    (assembly,) = compiled.inspect_asm().values()
    packed = re.findall(r"\bv?(?:mul|div|fn?m(?:add|sub)\d+)pd\b|\bf(?:mul|div|ml[as])\b.*\.2d", assembly)
    scalar = re.findall(r"\bv?(?:mul|div|fn?m(?:add|sub)\d+)sd\b|\bf(?:mul|div|n?madd|n?msub)\s+d\d", assembly)
    assert len(packed) > 100 + 5 * len(scalar), subject.name  # scenario kernels set each option up in scalars
    assert not re.search(r"\b_?(?:exp|expm1|log|erfc?|pow)\b", assembly), f"{subject.name} calls the C library"
    return compiled


@pytest.mark.slow
@pytest.mark.parametrize("subject", KERNELS, ids=lambda subject: subject.name)
def test_kernels_vectorise_and_release_the_gil(subject):
    assert assert_vectorised(subject).targetoptions["nogil"]


def results():
    options = mixed(200)
    quotes = np.maximum(options["sign"] * (options["spot"] - 1), 0) + 0.1
    return np.vstack(
        [
            *closed_form.greeks(options),
            *american.greeks(options, "standard"),
            *american.revalue(options, random_moves(options, 100), "standard").T,
            european_volatility(options, quotes).sigma,
        ]
    )


@pytest.mark.slow
def test_an_older_cpu_vectorises_too_and_gives_the_same_numbers(tmp_path):
    older = HASWELL if llvmlite.binding.get_host_cpu_features().get("avx2") else BASELINE
    script = f"""
import sys, numpy
from {__name__} import KERNELS, assert_vectorised, results
for subject in KERNELS:
    subject._compiled = assert_vectorised(subject)
    assert "zmm" not in str(subject._compiled.inspect_asm())
numpy.save(sys.argv[1], results())
"""
    environment = os.environ | older | {"CLOSEBELL_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script, tmp_path / "results.npy"]
    subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], check=True)
    found, expected = np.load(tmp_path / "results.npy"), results()
    assert_allclose(found[:-1], expected[:-1], rtol=1e-9, atol=1e-11)
    # The last row is of implied volatilities, and some of its quotes have none.
    np.testing.assert_allclose(found[-1], expected[-1], rtol=1e-9, atol=1e-11)
    assert np.isfinite(expected[-1]).mean() > 0.8
