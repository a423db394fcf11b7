"""All the scenarios that one calculation asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from riskengine.scenarios.historical import Past
from riskengine.scenarios.matrix import Scenarios, joined
from riskengine.scenarios.past import PastMoves
from riskengine.scenarios.settings import Stress, StressTest, Windows
from riskengine.scenarios.stresses import stress_grid, stress_test


@dataclass(frozen=True)
class ScenarioRequest:
    """A stress grid, stress tests by name, and the windows of VaR. `currency` is that of the report."""

    stress: Stress | None = None
    stress_tests: Mapping[str, StressTest] = field(default_factory=dict)
    windows: Windows | None = None
    currency: str = ""
    seed: int = 0

    def scenarios(self, moves: PastMoves | None = None, states: pl.DataFrame | None = None) -> Scenarios:
        """The scenarios, from the past `moves` that its windows and dated tests need, and a filter's `states`."""
        parts, windows = [stress_grid(self.stress)] if self.stress else [], self.windows
        past = moves and Past(moves, self.currency, windows.vol_decay if windows else 0.0)
        if windows and past:
            parts.append(past.recent(windows, self.seed, states))
            parts += [past.stressed(windows)] if windows.stressed else []
        for name, test in self.stress_tests.items():
            parts.append(past.episode(name) if past and test.start else stress_test(name, test))
        return joined(parts)
