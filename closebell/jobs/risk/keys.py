"""The keys of a risk job's file: those of its request, and the names of its files."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from closebell.jobs.jobfile import FileKeys, FileName, JobFile
from riskengine.sections import KeyFault, as_list
from scheduler.risk.request import NEEDS_CURRENCY, Currency, RiskRequest
from workers.risk.currencies import HOME


def _by_name(given: Any) -> Any:
    if isinstance(given, list) or (isinstance(given, dict) and any(isinstance(name, dict) for name in given.values())):
        raise ValueError('give one file, or a table like { SPX = "spx.csv", "BRK.B" = "brk.csv" }')
    return given if isinstance(given, dict) else {"": given}


Files = Annotated[dict[str, FileName], BeforeValidator(_by_name), Field(default_factory=dict)]


class RiskFile(RiskRequest, FileKeys):
    positions: FileName
    market: FileName | None = None
    quotes: Annotated[list[FileName], BeforeValidator(as_list)] = Field(default_factory=list)
    dividends: FileName | None = None
    curve: Files
    history: Files
    vol_history: Files
    vol_unit: Literal["points", "decimal"] | None = None
    rate_history: Files
    fixings: Files
    rate_options: Files
    currencies: dict[str, Currency] = Field(default_factory=dict)
    fx: dict[str, Annotated[float, Field(gt=1e-12, lt=1e12)]] = Field(default_factory=dict)
    fx_history: dict[str, FileName] = Field(default_factory=dict)
    previous: FileName | None = None

    @model_validator(mode="after")
    def _has_a_currency(self) -> Self:
        if self.currencies and not self.currency:
            raise KeyFault("currencies", NEEDS_CURRENCY)
        return self


def files_by_currency(job: JobFile, keys: RiskFile, key: str) -> dict[str, str]:
    files: dict[str, str] = getattr(keys, key)
    if any(files) and not keys.currency:
        raise job.error('a table by currency needs that of the report, like currency = "USD"', key)
    if odd := [code for code in files if code and not (len(code) == 3 and code.isalpha())]:
        raise job.error("this table goes by currency, with codes like USD", key, odd[0])
    return {HOME if code.upper() == keys.currency else code.upper(): name for code, name in files.items()}
