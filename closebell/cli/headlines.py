"""The few figures of each kind of job that a command prints: a label, a number and a remark to a line."""

from collections.abc import Mapping
from typing import Any

from closebell.formats import amount, figure, limit_label, limit_range, percent, points

Line = tuple[str, str, str]

MOST_LINES = 10  # of one sort


def _risk_lines(summary: Mapping[str, Any]) -> list[Line]:
    def line(label: str, row: Mapping[str, Any], key: str, remark: str = "") -> Line:
        lacking = f"(lacks {row['missing']:,} of the positions)" if row["missing"] else ""
        return f"  {label}", amount(row[key]), f"{remark} {lacking}".strip()

    totals = summary["totals"]
    lines = [
        (f"  BREACH of {limit_label(row)}", amount(row["value"]), limit_range(row))
        for row in summary["breaches"][:MOST_LINES]
    ]
    lines += [
        line("Value", totals, "value", summary["currency"] or ""),
        line("Cash delta", totals, "delta_cash"),
        line("Vega", totals, "vega", "per point"),
        line("Theta", totals, "theta", "per day"),
        line("Rho", totals, "rho", "per point"),
    ]
    lines += [(f"  DV01 {code}", amount(total), "per basis point") for code, total in summary["dv01"].items()]
    for row in summary["var"]:
        level = percent(row["confidence"])
        lines += [line(f"VaR {level}", row, "var"), line(f"Shortfall {level}", row, "es")]
    lines += [line(f"Stressed VaR {percent(row['confidence'])}", row, "var") for row in summary["stressed_var"]]
    for row in summary["backtest"]:
        remark = f"in {row['days']:,} days: {row['zone']}" if row["zone"] else ""
        lines.append(line(f"Exceptions at {percent(row['confidence'])}", row, "exceptions", remark))
    lines += [line(f"Stress test {row['scenario']}", row, "pnl") for row in summary["stress_tests"][:MOST_LINES]]
    if change := summary["explain"]:
        lines.append(line("Change in value", change, "total", f"of which trades and cash {amount(change['trades'])}"))
        lines.append(line("Market's part", change, "market", f"of which unexplained {amount(change['residual'])}"))
    if worst := summary["worst_stress"]:
        shifts = f"spot {percent(worst['spot_shift'], '+')}, volatility {points(worst['vol_shift'])} points"
        lines.append(line("Worst stress", worst, "pnl", shifts))
    return lines


def _estimate_lines(summary: Mapping[str, Any]) -> list[Line]:
    def error(size: float | None) -> str:
        return f"+/- {size:.2g}" if size else ""

    lines = []
    for name, fit in list(summary["series"].items())[:MOST_LINES]:
        verdict = {True: ", converged", False: ", NOT converged", None: ""}[fit["converged"]]
        remark = f"{error(fit['loglik_se'])} over {fit['first_date']} to {fit['last_date']}{verdict}".strip()
        lines.append((f"  {name} log-likelihood" if name else "  Log-likelihood", f"{fit['loglik']:,.2f}", remark))
        known = ((key, value) for key, value in fit["params"].items() if value is not None)
        lines += [(f"    {key}", figure(value), error(fit["errors"][key])) for key, value in known]
        if "rmse_bp" in fit:
            lines.append(("  RMSE", f"{fit['rmse_bp']:.2f}", "basis points"))
            lines += [(f"    {tenor}", f"{size:.2f}", "") for tenor, size in fit["rmse_bp_by_tenor"].items()]
    return lines


def _calibrate_lines(summary: Mapping[str, Any]) -> list[Line]:
    lines = []
    if curve := summary.get("curve"):
        remark = f"to {curve['last_date']}, repriced within {1e4 * curve['max_error']:.2g} bp"
        lines.append(("  Curve", f"{curve['quotes']} quotes", remark))
    for fit in summary["fits"][: 2 * MOST_LINES]:
        name = " ".join(filter(None, (fit["underlying"], fit["expiry"] or figure(fit["t"]), fit["model"])))
        values = ", ".join(f"{key} {value:.4g}" for key, value in fit["params"].items())
        rmse = f"RMSE {1e4 * fit['rmse']:#.4g} bp" if curve else f"RMSE {fit['rmse']:#.4g}"
        lines.append((f"  {name}", rmse, values + ", NOT converged" * (not fit["converged"])))
    return lines


HEADLINES = {"risk": _risk_lines, "calibrate": _calibrate_lines, "estimate": _estimate_lines}
