"""The one table of measures. A new table of results is its declaration, its measure, and a line in `MEASURES`."""

from riskengine.measures.contributions import Contributions
from riskengine.measures.dv01 import Dv01
from riskengine.measures.explain import Explain
from riskengine.measures.limits import Limits
from riskengine.measures.measure import Measure
from riskengine.measures.model_risk import ModelRisk
from riskengine.measures.pnl import Stresses
from riskengine.measures.positions import Positions
from riskengine.measures.totals import Buckets, Totals
from riskengine.measures.var import USUAL_LEVELS, AtLevels, Backtest, Levels, StressedVar, ValueAtRisk

__all__ = [
    "MEASURES",
    "Backtest",
    "Buckets",
    "Contributions",
    "Dv01",
    "Explain",
    "Limits",
    "ModelRisk",
    "Positions",
    "StressedVar",
    "Stresses",
    "Totals",
    "ValueAtRisk",
    "usual",
]

# In the order of their tables among a job's results.
MEASURES: tuple[type[Measure], ...] = (
    Positions,
    Totals,
    Limits,
    Explain,
    Buckets,
    Dv01,
    Stresses,
    ValueAtRisk,
    Contributions,
    StressedVar,
    Backtest,
    ModelRisk,
)
_NEED_INPUTS = (Limits, Explain, ModelRisk)


def usual(confidence: Levels = USUAL_LEVELS) -> list[Measure]:
    """Every measure that needs no inputs of its own, with VaR at these levels of confidence."""
    return [kind(confidence) if issubclass(kind, AtLevels) else kind() for kind in MEASURES if kind not in _NEED_INPUTS]
