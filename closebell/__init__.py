"""Closebell: end-of-day option risk and parameter scans.

The names below are loaded at their first use, so that importing the package, and `closebell --help`, stay quick.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from closebell.calculator import greeks, implied_vol, price
    from closebell.clients import Client, run
    from closebell.errors import InputError, JobError, ServiceError
    from closebell.results import Results
    from closebell.risk import (
        Market,
        Portfolio,
        Result,
        Scenarios,
        calculate,
        make_scenarios,
        read_market,
        read_portfolio,
    )

__version__ = "0.1.0"
__all__ = [
    "Client",
    "InputError",
    "JobError",
    "Market",
    "Portfolio",
    "Result",
    "Results",
    "Scenarios",
    "ServiceError",
    "calculate",
    "greeks",
    "implied_vol",
    "make_scenarios",
    "price",
    "read_market",
    "read_portfolio",
    "run",
]

_HOMES = {
    **dict.fromkeys(("greeks", "implied_vol", "price"), "calculator"),
    **dict.fromkeys(("Client", "run"), "clients"),
    **dict.fromkeys(("InputError", "JobError", "ServiceError"), "errors"),
    **dict.fromkeys(("Market", "Portfolio", "Result", "Scenarios"), "risk"),
    **dict.fromkeys(("calculate", "make_scenarios", "read_market", "read_portfolio"), "risk"),
    "Results": "results",
}


def __getattr__(name: str) -> Any:
    if name == "measures":
        return importlib.import_module("closebell.measures")
    if name not in _HOMES:
        raise AttributeError(f"module 'closebell' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"closebell.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "measures", "__version__"]


def _refuse_shadows() -> None:
    """Our other packages have everyday names, which a user's own module can take."""
    for name in ("scheduler", "workers", "riskengine", "storage", "pricing"):
        spec = importlib.util.find_spec(name)
        ours = Path(__file__).resolve().parents[1] / name / "__init__.py"
        if spec and spec.origin and Path(spec.origin).resolve() != ours:
            raise ImportError(f"{spec.origin} shadows Closebell's own package {name!r}: rename it or move it")


_refuse_shadows()
