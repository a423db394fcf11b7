"""A new model is one file and one row: the manual's example, in a copy of the packages."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad

from pricing.kernels.jit import cache_folder
from tests.manual import PACKAGES, ROOT, blocks

pytestmark = pytest.mark.slow

KOU = {"sigma": 0.16, "lambda": 1, "p_up": 0.4, "eta_up": 10, "eta_down": 5}
PUBLISHED = 9.14732  # Kou, "A jump-diffusion model for option pricing", 2002, footnote 9
SPOT, RATE = 100, 0.05

# The copy borrows pricing/kernels, which a model leaves alone, and so their cache. Only the new kernel is compiled.
BORROWING = f"import pricing; pricing.__path__.append({str(ROOT / 'pricing')!r})\n"
SESSION = """
import json, sys
import pricing.catalogue
from pricing.catalogue import KOU, find_method
from pricing.costs import cost

results = {name: closebell.run(job) for name, job in json.loads(sys.argv[1]).items()}
print(json.dumps({
    "home": pricing.catalogue.__file__,
    "price": float(price),
    "points": results["scan"]["points"]["price"].to_list(),
    "fit": results["calibrate"]["fits"].row(0, named=True),
    "methods": {name: find_method(KOU, name).name for name in ("american", "asian")},
    "costs": [cost(model, "american", "standard") for model in ("kou", "merton")],
}, default=str))
"""


def call(strike, t):
    """By Gil-Pelaez's inversion, with nothing of the product's."""
    sigma, rate, p, up, down = KOU.values()

    def exponent(s):
        return t * (sigma**2 * s**2 / 2 + rate * (p * up / (up - s) + (1 - p) * down / (down + s) - 1))

    def chance(tilt):
        level = np.log(strike / SPOT) - RATE * t + exponent(1)
        integrand = lambda u: np.exp(exponent(tilt + 1j * u) - exponent(tilt) - 1j * u * level).imag / u  # noqa: E731
        return 0.5 + quad(integrand, 0, 200, epsabs=1e-13, epsrel=1e-13, limit=200)[0] / np.pi

    return SPOT * chance(1) - strike * np.exp(-RATE * t) * chance(0)


def add_the_model(folder, source):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("kernels"))
    (folder / "pricing/models/kou.py").write_text(source, encoding="utf-8")
    catalogue = folder / "pricing/catalogue.py"
    for change in blocks("extending.md", "diff"):
        before, after = (re.sub(r"(?m)^.", "", lines) for lines in (re.sub(r"(?m)^\+.*\n", "", change), change))
        old = catalogue.read_text(encoding="utf-8")
        assert old.count(before) == 1
        catalogue.write_text(old.replace(before, after), encoding="utf-8")


def test_the_manuals_model_prices_scans_and_calibrates(tmp_path, write):
    source, usage = blocks("extending.md", "python")
    add_the_model(tmp_path, source)
    grid = {"strike": [75, 85, 92, 98, 105, 115, 130], "t": [0.25, 0.5, 1]}
    quotes = [(t, strike, call(strike, t)) for strike in grid["strike"] for t in grid["t"]]
    rows = (f"{t},{strike},call,{price},{SPOT * np.exp(RATE * t)},{np.exp(-RATE * t)}" for t, strike, price in quotes)
    file = write("quotes.csv", "t,strike,right,price,forward,discount", *rows)
    fixed = {"model": "kou", "instrument": "european", "right": "call", "spot": SPOT, "r": RATE, "q": 0} | KOU
    jobs = {
        "scan": {"kind": "scan", "fixed": fixed, "grid": grid},
        "calibrate": {"kind": "calibrate", "models": ["kou"], "quotes": file, "select": "all", "starts": 2},
    }
    settings = {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", BORROWING + usage + SESSION, json.dumps(jobs)]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True, check=False)
    for compiled in cache_folder().rglob("kou.*"):
        compiled.unlink()
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)

    assert found["home"] == str(tmp_path / "pricing/catalogue.py")
    assert found["price"] == pytest.approx(PUBLISHED, abs=5e-6)
    assert found["points"] == pytest.approx([price for _, _, price in quotes], abs=1e-9)
    assert {name: found["fit"][name] for name in KOU} == pytest.approx(KOU, rel=1e-4)
    assert found["methods"] == {"american": "pide", "asian": "averaging"}
    assert found["costs"][0] == found["costs"][1]
