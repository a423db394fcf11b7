"""The terms of options on a spot. A term that is out of its range fails just its own position, as it is priced."""

import datetime as dt

import polars as pl

from pricing.inputs import WORDS
from pricing.instruments import TERMS
from pricing.schedules import OF_A_CONTRACT
from riskengine.market.tables import schedule
from riskengine.tables import Column, Rule, date, number, text

START = date("start", meaning="The day when a swap, a cap or a bond's interest begins, or a forward start is struck")
START_IN_RANGE = Rule("start", pl.col("start") <= dt.date(1800, 1, 1), "{} is too far away")
LACKING = {
    term: Rule(term, pl.col(term).is_null(), f"an option needs its {term}, but has {{}}")
    for term in ("right", "strike", "expiry")
}
RULES = (
    *LACKING.values(),
    Rule("right", ~pl.col("right").is_in(("call", "put")), "{} is neither call nor put"),
    START_IN_RANGE,
)


def _declared(name: str) -> Column:
    meaning = "A term of the option"
    return START if name == START.name else (text if name in WORDS else number)(name, meaning=meaning)


COLUMNS = (*map(_declared, TERMS), *(schedule(name, "A term of the option, as a list") for name in OF_A_CONTRACT))
