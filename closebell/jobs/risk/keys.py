"""The keys of a risk job's file: those of its request, and the names of its files."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import pydantic
from pydantic import BeforeValidator, Field

from closebell.jobs.jobfile import FileKeys, FileName, JobFile
from riskengine.portfolio import PRODUCT_TABLES
from riskengine.sections import NEEDS_CURRENCY, Currency, KeyFault, as_list
from scheduler.risk.request import MarketSettings, OfADay, RiskRequest, ScenarioSettings


def _by_name(given: Any) -> Any:
    if isinstance(given, list) or (isinstance(given, dict) and any(isinstance(name, dict) for name in given.values())):
        raise ValueError('give one file, or a table like { SPX = "spx.csv", "BRK.B" = "brk.csv" }')
    return given if isinstance(given, dict) else {"": given}


Files = Annotated[dict[str, FileName], BeforeValidator(_by_name), Field(default_factory=dict)]

if TYPE_CHECKING:
    ProductFiles = FileKeys
else:  # a key for each table that a product declares
    ProductFiles = pydantic.create_model(
        "ProductFiles", __base__=FileKeys, **{table.name: (FileName | None, None) for table in PRODUCT_TABLES}
    )


class MarketKeys(MarketSettings, ProductFiles):
    """The keys that a market is read from."""

    market: FileName | None = None
    quotes: Annotated[list[FileName], BeforeValidator(as_list)] = Field(default_factory=list)
    dividends: FileName | None = None
    curve: Files
    fixings: Files
    rate_options: Files
    currencies: dict[str, Currency] = Field(default_factory=dict)
    fx: dict[str, Annotated[float, Field(gt=1e-12, lt=1e12)]] = Field(default_factory=dict)
    fx_history: dict[str, FileName] = Field(default_factory=dict)
    allow_large_values: bool = False

    @pydantic.model_validator(mode="after")
    def _has_a_currency(self) -> Self:
        if self.currencies and not self.currency:
            raise KeyFault("currencies", NEEDS_CURRENCY)
        return self


class ScenarioKeys(ScenarioSettings, FileKeys):
    """The keys that scenarios are made from."""

    history: Files
    vol_history: Files
    vol_unit: Literal["points", "decimal"] | None = None
    rate_history: Files
    fx_history: dict[str, FileName] = Field(default_factory=dict)


class RiskFile(ScenarioKeys, MarketKeys, RiskRequest):
    """All the keys of a risk job."""

    positions: FileName
    previous: FileName | None = None


def files_by_currency(job: JobFile, keys: OfADay, key: str) -> dict[str, str]:
    """The files under a key, by currency. One that names none is for that of the report."""
    files: dict[str, str] = getattr(keys, key)
    if any(files) and not keys.currency:
        raise job.error('a table by currency needs that of the report, like currency = "USD"', key)
    if odd := [code for code in files if code and not (len(code) == 3 and code.isalpha())]:
        raise job.error("this table goes by currency, with codes like USD", key, odd[0])
    return {code.upper() or keys.currency or "": name for code, name in files.items()}
