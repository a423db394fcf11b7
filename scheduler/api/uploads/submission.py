"""What all kinds of uploaded job have."""

from typing import Annotated

from pydantic import Field

from riskengine.tables import Tables, notes
from scheduler.api.uploads.forms import (
    Name,
    Strictly,
    Text,
    Texts,
    require,
)
from scheduler.request import Priority, Request
from storage.job import Terms


class Submission(Strictly):
    request: Request
    name: Annotated[Name, Field(max_length=255)] = "job"
    priority: Priority | None = Field(
        default=None, description="9 goes first. By default 5 for risk, 3 for calibrate, else 1"
    )
    reuse: bool = Field(default=True, description="Take over tasks that were done before with the same inputs and code")
    resume: bool = Field(default=False, description="If this token has the same job unfinished, return that one")
    warnings: Texts[Text] = Field(default_factory=list, description="To be shown with the results")

    def terms(self) -> Terms:
        return Terms(self.name, self.priority, self.reuse, self.resume)

    def frames(self) -> Tables:
        return {"notes": notes(self.warnings)}


def require_distinct(tables: Tables, name: str, *keys: str) -> None:
    if name in tables and len(repeats := tables[name].select(keys).is_duplicated().arg_true()):
        raise ValueError(f"tables.{name}: row {repeats[0]} has the same {', '.join(keys)} as another")


def check_chains(tables: Tables) -> None:
    """Refuse quotes that have no spot, and a curve that has no rates."""
    if "quotes" in tables:
        spots = set(tables["market"].drop_nulls("spot")["underlying"]) if "market" in tables else set()
        require(set(tables["quotes"]["underlying"]) <= spots, "every underlying with quotes needs a spot in the market")
    require("curve" not in tables or tables["curve"].height, "the curve has no rates")
