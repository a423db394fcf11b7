"""How a row is to be simulated."""

from typing import NamedTuple

import numpy as np

from pricing.batch import Accuracy, Batch
from pricing.instruments import REDUCTIONS, pays_dividends
from pricing.models.model import Model
from pricing.simulation.sources import EVEN, SAMPLINGS
from pricing.simulation.steps import SCHEMES

PATHS: dict[Accuracy, int] = {"fast": 2**14, "standard": 2**17, "high": 2**20}
STEPS_A_YEAR: dict[Accuracy, int] = {"fast": 24, "standard": 48, "high": 192}
SHORTEST = 1 / 3  # of a year: an option that is shorter still gets the steps of this
BLOCK = 2**13  # paths, which stay in the cache
REPLICATES = 32  # blocks at least, where only whole blocks are independent
MOST_HELD = 2**22  # numbers in a block's bridge
MOST_PATHS_TO_A_TARGET = 2**25
MOST_SPIKES = 10_000  # on a path, as each is drawn


class Settings(NamedTuple):
    paths: int  # with a target, the most
    target: float
    steps: int  # in all; 0 leaves them to the accuracy
    sampling: str
    scheme: str
    reduction: str
    seed: int
    first_block: int

    @classmethod
    def of(cls, batch: Batch, accuracy: Accuracy) -> "Settings":
        paths, steps, sampling, scheme, reduction, seed, part = (
            int(batch.optional(name)[0])
            for name in ("paths", "steps", "sampling", "scheme", "reduction", "seed", "part")
        )
        target = float(batch.optional("target_error")[0])
        paths = paths or (MOST_PATHS_TO_A_TARGET if target else PATHS[accuracy])
        return cls(paths, target, steps, SAMPLINGS[sampling], SCHEMES[scheme], REDUCTIONS[reduction], seed, part << 18)

    @property
    def even(self) -> bool:
        return self.sampling in EVEN

    @property
    def mirrored(self) -> bool:
        return self.reduction in ("auto", "antithetic") and not self.even

    def block_size(self, draws: int) -> int:
        """For paths that each take so many normals."""
        if not self.even:
            return min(BLOCK, max(self.paths + self.paths % 2, 64))
        return int(2 ** np.floor(np.log2(np.clip(min(self.paths / REPLICATES, MOST_HELD / max(draws, 1)), 16, BLOCK))))


def unsuited(model: Model, instrument: str, batch: Batch) -> dict[int, str]:
    assert model.walk
    found, schemes = dict[int, str](), ("auto", *model.walk.schemes)
    scheme, sampling, reduction = (batch.optional(name).astype(int) for name in ("scheme", "sampling", "reduction"))
    normal_given_the_rest = model.walk.scales and model.walk.conditions and instrument in ("european", "digital")
    faults = {
        f"{model.name} has the schemes {', '.join(schemes)}": ~np.isin(np.take(SCHEMES, scheme), schemes),
        f"conditioning is for Europeans and digitals with no dividends, and not under {model.name} or by that scheme": (
            (reduction == REDUCTIONS.index("conditioning"))
            & ((not normal_given_the_rest) | pays_dividends(batch) | np.isin(scheme, (1, 2, 3)))
        ),
        "antithetic paths need a pseudo-random sampling": (reduction == REDUCTIONS.index("antithetic"))
        & np.isin(np.take(SAMPLINGS, sampling), EVEN),
    }
    if model.name == "kluge":
        faults[f"to simulate, lambda times t must be at most {MOST_SPIKES}"] = (
            batch["lambda"] * batch["t"] > MOST_SPIKES
        )
    for cause, rows in faults.items():
        found |= dict.fromkeys(np.flatnonzero(rows).tolist(), cause)
    return found
