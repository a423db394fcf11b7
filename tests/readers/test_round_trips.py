"""A random book, written in a random mix of spellings, reads back as it was."""

import csv
import datetime as dt
import io
import random

import pytest

from closebell.readers import read_positions

HEADINGS = {
    "underlying": ["underlying", "Ticker", "Underlying Symbol"],
    "right": ["right", "Call/Put", "option_type"],
    "strike": ["strike", "Strike Price"],
    "expiry": ["expiry", "Expiration Date", "Maturity"],
    "quantity": ["quantity", "Qty", "Net Position"],
}
DATES = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%a %b %d %Y", "%Y/%m/%d"]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\N{NO-BREAK SPACE}")]
NEGATIVES = ["-{}", "({})", "{}-", "\N{MINUS SIGN}{}"]
SYMBOLS = [
    "{name:6}{expiry:%y%m%d}{letter}{thousandths:08}",
    "-{name}{expiry:%y%m%d}{letter}{strike:g}",
    "{name} {expiry:%m/%d/%Y} {strike:.2f} {letter}",
    "{name} {expiry:%d%b%y} {strike:g} {letter}",
    "{name} {expiry:%b %d %Y} ${strike:,g} {right}",
]


def random_book(rng):
    rows = [
        (
            rng.choice(["F", "QQQ", "GOOGL"]),
            rng.choice(["call", "put"]),
            rng.randrange(1, 20_000) / 4,
            dt.date(2025, 1, 1) + dt.timedelta(rng.randrange(900)),
            rng.choice([-1, 1]) * rng.randrange(1, 10**7) / 100,
        )
        for _ in range(12)
    ]
    return [*rows, ("F", "put", 5, dt.date(2025, 3, 21), 1)]  # one date that shows the order of day and month


def saved(rng, rows):
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\n\n"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([["Holdings"]] * rng.randrange(2) + rows + [["Prices may be delayed"]] * rng.randrange(2))
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_columns(file, seed):
    rng = random.Random(seed)
    book, date, (mark, group), negative = random_book(rng), *map(rng.choice, (DATES, MARKS, NEGATIVES))
    case, order = rng.choice([str.upper, str.lower, str.title]), rng.sample(range(5), 5)

    def number(value):
        digits = f"{abs(value):,.2f}".translate({ord(","): group, ord("."): mark})
        return negative.format(digits) if value < 0 else digits

    rows = [[case(rng.choice(names)) for names in HEADINGS.values()]] + [
        [name, case(right), number(strike), case(expiry.strftime(date)), number(quantity)]
        for name, right, strike, expiry, quantity in book
    ]
    content = saved(rng, [[row[place] for place in order] for row in rows])
    assert read_positions(file(content)).frame.select(list(HEADINGS)).rows() == book


@pytest.mark.parametrize("seed", range(10))
def test_symbols(file, seed):
    rng = random.Random(seed)
    book, rows = random_book(rng), [["Symbol", "Quantity"]]
    for name, right, strike, expiry, quantity in book:
        terms = {"name": name, "right": right, "strike": strike, "expiry": expiry}
        rows.append([rng.choice(SYMBOLS).format(letter=right[0], thousandths=int(strike * 1000), **terms), quantity])
    assert read_positions(file(saved(rng, rows))).frame.select(list(HEADINGS)).rows() == book
