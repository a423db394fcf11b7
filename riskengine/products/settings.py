"""How positions are priced, as against what they are and the market that they are in."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from pricing.batch import Accuracy
from pricing.errors import unknown
from pricing.inputs import WORDS
from pricing.methods.simulation.settings import MOST_PATHS_TO_A_TARGET
from riskengine.sections import Section

FittedAmericans = Literal["model_vol", "grid"]


def _word_of(name: str) -> AfterValidator:
    def known(word: str) -> str:
        if word not in WORDS[name]:
            raise ValueError(unknown(name, word, WORDS[name]))
        return word

    return AfterValidator(known)


class Simulation(Section):
    """How the options that need a simulation are simulated. With `all`, every option is."""

    all: bool = False
    paths: int | None = Field(default=None, ge=1, le=MOST_PATHS_TO_A_TARGET)
    target_error: float | None = Field(default=None, gt=0, le=1e15)
    steps: int | None = Field(default=None, ge=1, le=100_000)
    sampling: Annotated[str, _word_of("sampling")] | None = None
    scheme: Annotated[str, _word_of("scheme")] | None = None
    reduction: Annotated[str, _word_of("reduction")] | None = None


@dataclass(frozen=True)
class Pricing:
    """The choices of method that a price depends on. Without `greeks`, a product may give zeros for them."""

    accuracy: Accuracy = "standard"
    seed: int = 0
    fitted_americans: FittedAmericans = "model_vol"
    simulation: Simulation | None = None
    greeks: bool = True
