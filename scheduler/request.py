"""What the requests of all kinds of job have in common."""

from typing import Annotated

from pydantic import Field

from pricing.batch import Accuracy
from riskengine.sections import Section, Seed

Priority = Annotated[int, Field(ge=0, le=9)]
JobId = Annotated[str, Field(max_length=64)]


class Request(Section):
    """The keys of a job, without the names of its files."""

    kind: str
    accuracy: Accuracy = "standard"
    seed: Seed = 0
