"""What a reader is given: a file or a dataframe, with the settings that settle what it leaves open."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationError

from closebell.errors import InputError
from riskengine.sections import Day, Section


def _text_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding such as utf-8, cp1250 or shift_jis") from None
    return name


class Settings(Section):
    columns: dict[str, str] = Field(default_factory=dict)
    dates: Literal["day_first", "month_first", "year_first"] | None = None
    decimal: Literal[".", ","] | None = None
    percent: bool | None = None
    encoding: Annotated[str, AfterValidator(_text_encoding)] | None = None
    sheet: str | None = None
    underlying: Annotated[str, Field(min_length=1)] | None = None
    expiry: Day | None = None
    spot: Annotated[float, Field(gt=0)] | None = None
    date: Day | None = None

    @classmethod
    def of_options(cls, options: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(options)
        except ValidationError as invalid:
            fault = invalid.errors()[0]
            cause = fault.get("ctx", {}).get("error") or fault["msg"].replace("Input should", "must")
            raise InputError(f"the option --{fault['loc'][0]}: {cause}") from None


@dataclass(frozen=True, eq=False)
class Source:
    """With a `frame`, the path is only what messages call it."""

    path: Path
    settings: Settings = field(default_factory=Settings)
    frame: Any = None
    as_of: dt.date | None = None  # the day that is wanted, of positions or a market with several

    def advice(self, setting: str, value: str, other: str = "") -> str:
        """How to give a setting, as the end of a message."""
        file = f'"{self.path.name}"' if self.frame is None else "..."
        option = "column" if setting == "columns" else setting
        example = f"{{ file = {file}, {setting} = {value} }}" + (f" or {other}" if other else "")
        return f"set {setting!r} for the file, as in {example} (--{option} for inspect)"


Readable = Path | Source
