"""Write pricing/kernels/coefficients.py: near-minimax fits in 60-digit arithmetic."""

from collections.abc import Callable, Sequence
from pathlib import Path

import mpmath as mp

mp.mp.dps = 60


def fit(function: Callable[[mp.mpf], mp.mpf], points: Sequence[mp.mpf], above: int, below: int) -> tuple:
    """Numerator, denominator and relative error of a rational fit, by reweighted linear least squares (Lawson)."""
    values = [function(x) for x in points]
    emphasis, denominators = [mp.mpf(1)] * len(points), [(1 + abs(x)) ** below for x in points]
    for round_ in range(25):
        scales = [mp.sqrt(w) / (d * f) for w, d, f in zip(emphasis, denominators, values, strict=True)]
        rows = [
            [s * x**k for k in range(above + 1)] + [-s * f * x**k for k in range(1, below + 1)]
            for x, f, s in zip(points, values, scales, strict=True)
        ]
        solution = list(mp.qr_solve(mp.matrix(rows), [s * f for s, f in zip(scales, values, strict=True)])[0])
        top, bottom = solution[: above + 1], [1, *solution[above + 1 :]]
        denominators = [mp.fsum(c * x**k for k, c in enumerate(bottom)) for x in points]
        numerators = [mp.fsum(c * x**k for k, c in enumerate(top)) for x in points]
        errors = [abs(n / d / f - 1) for n, d, f in zip(numerators, denominators, values, strict=True)]
        if round_ >= 4:
            emphasis = [w * e / max(errors) for w, e in zip(emphasis, errors, strict=True)]
    return top, bottom, max(errors)


def mills_ratio(x: mp.mpf) -> mp.mpf:
    return mp.ncdf(-x) / mp.npdf(x)


def quantile_slope(reach: mp.mpf) -> mp.mpf:
    tail = mp.exp(-((reach + mp.sqrt(mp.log(4))) ** 2) / 2)
    return mp.sqrt(2) * mp.erfinv(1 - 2 * tail) / reach


def main() -> None:
    unit = [mp.cos(mp.pi * (k + 0.5) / 120) for k in range(120)]
    reduced, tail = [x * mp.log(2) / 2 for x in unit], [4 * (1 + x) / (1 - x) for x in unit]
    fits = {
        "EXPM1": ("(exp(x) - 1) / x for |x| <= ln(2) / 2", fit(lambda x: mp.expm1(x) / x, reduced, 10, 0)),
        "ROUGH_EXP2": ("2 ** x for |x| <= 1 / 2", fit(lambda x: 2**x, [x / 2 for x in unit], 7, 0)),
        "MILLS": ("Mills' ratio for x >= 0", fit(mills_ratio, tail, 9, 10)),
        "ROUGH_MILLS": ("Mills' ratio for x >= 0", fit(mills_ratio, tail, 5, 6)),
        "QUANTILE": (
            "z / r, where the normal tail beyond z is exp(-(r + sqrt(ln 4)) ** 2 / 2) > 1e-17",
            fit(quantile_slope, [3.9 * (1 + x) for x in unit], 6, 6),
        ),
    }
    lines = ['"""Written by scripts/fit_coefficients.py. The constant term comes first."""']
    for name, (what, (top, bottom, error)) in fits.items():
        lines += ["", f"# {what}; relative error {float(error):.0e}"]
        parts = {f"{name}_NUMERATOR": top, f"{name}_DENOMINATOR": bottom} if len(bottom) > 1 else {name: top}
        for part, coefficients in parts.items():
            lines += [f"{part} = (", *(f"    {float(c)!r}," for c in coefficients), ")"]
    (Path(__file__).parents[1] / "pricing/kernels/coefficients.py").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
