"""From a job's files to its tables: settings, dataframes, names, days, and what is flagged."""

import datetime as dt

import pandas as pd
import polars as pl
import pytest

import closebell
from closebell.jobs import prepare

DAY = dt.date(2025, 2, 13)
MARKET = pl.DataFrame({"underlying": ["SPX"], "spot": [100.0], "r": [0.04], "q": [0.0], "sigma": [0.2]})
CALL = "SPX250321C00100000"


def prepared(**keys):
    positions = pl.DataFrame({"symbol": [CALL], "quantity": [2]})
    job = {"kind": "risk", "as_of": DAY, "positions": positions, "market": None if "quotes" in keys else MARKET} | keys
    return prepare({key: value for key, value in job.items() if value is not None})


def history(*closes, name="SPX", end=DAY):
    return {"history": pd.Series(closes, pd.bdate_range(end=end, periods=len(closes)), name=name)}


def test_dataframes_give_the_results_of_their_files(write):
    positions = pd.DataFrame({"Symbol": [CALL, "SPX"], "Held": [2, -1.125]})
    files = {
        "positions": write("held.csv", "symbol,quantity", f"{CALL},2", "SPX,-1.125"),
        "market": write("market.csv", MARKET.write_csv()),
    }
    frames = {"positions": {"file": positions, "columns": {"quantity": "Held"}}, "market": MARKET}
    first, second = (closebell.run({"kind": "risk", "as_of": DAY, **keys})["positions"] for keys in (files, frames))
    assert first["status"].to_list() == ["ok", "ok"]
    assert first.equals(second)


def test_a_fault_in_a_dataframe_is_placed_by_its_key():
    with pytest.raises(closebell.InputError, match="<positions>, row 3, column 'quantity': 'two' is not a number"):
        prepared(positions=pl.DataFrame({"symbol": ["A", "B"], "quantity": ["1", "two"]}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_file_gives_a_file_its_settings(write, tmp_path, encoding):
    write("held.csv", "Wert;Größe", "SPX;1.250")
    write("market.csv", MARKET.write_csv())
    positions = '{ file = "held.csv", decimal = ",", columns = { symbol = "Wert", quantity = "Größe" } }'
    text = f'kind = "risk"\r\nas_of = {DAY}\r\nmarket = "market.csv"\r\npositions = {positions}\r\n'
    (tmp_path / "job.toml").write_bytes(text.encode(encoding))
    assert prepare(tmp_path / "job.toml").tables["positions"]["quantity"].to_list() == [1250]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"positions": {"file": "a.csv", "decimals": ","}}, "positions.decimals.*'decimal'"),
        ({"positions": {"file": "a.csv", "dates": "dmy"}}, "positions.dates.*day_first"),
        ({"positions": {"decimal": ","}}, "needs the file's name too"),
        ({"decimal": ","}, "it goes beside the name"),
    ],
)
def test_a_misplaced_or_mistyped_setting_is_refused(keys, message):
    with pytest.raises(closebell.InputError, match=message):
        prepared(**keys)


def test_the_market_file_is_read_once(write, tmp_path):
    job = prepared(market=write("market.csv", "underlying,spot,r,q,sigma,currency,modle", "SPX,100,0,0,0.2,USD,x"))
    assert job.files == [tmp_path / "market.csv"]
    assert ["'modle'" in warning for warning in job.warnings] == [True]


def test_files_may_spell_an_underlying_in_their_own_ways(write):
    quotes = write("chain.csv", "underlying,expiry,strike,right,bid,ask", "^SPX,2025-03-21,100,call,2,3")
    market = MARKET.with_columns(underlying=pl.lit("$spx"))
    tables = prepared(quotes=quotes, market=market, var={"window": 2}, **history(98, 99, 100, name="spx")).tables
    assert [tables[name]["underlying"].to_list() for name in ("quotes", "market", "returns")] == [["SPX"]] * 3


@pytest.mark.parametrize(
    ("heading", "stamps"),
    [
        ("quote_date", ["2025-02-12", "2025-02-13", "2025-02-14"]),
        ("trade_date", ["2025-02-12", "2025-02-13", "2025-02-14"]),
        ("timestamp", ["2025-02-13 9:45", "2025-02-13 16:00", "2025-02-14 16:15"]),
        ("quote_date", ["2/13/2025 11:00 AM", "2/13/2025 4:00 PM", "2/13/2025 1:00 PM"]),
    ],
)
def test_of_many_snapshots_the_last_of_as_of_is_used(write, heading, stamps):
    rows = [f"{stamp},{CALL},100,{bid},{ask}" for stamp, bid, ask in zip(stamps, (1, 2, 5), (1.1, 3, 5.1), strict=True)]
    quotes = prepared(quotes=write("chain.csv", f"{heading},symbol,spot,bid,ask", *rows)).tables["quotes"]
    assert quotes["bid"].to_list() == [2]


def test_a_spot_or_date_that_a_chain_lacks_is_asked_for(write):
    chain = write("chain.csv", "symbol,bid,ask", f"{CALL},2,3")
    with pytest.raises(closebell.InputError, match=r"have no spot.*spot = 100"):
        prepared(quotes=chain)
    with pytest.raises(closebell.InputError, match="'as_of': the quotes have no date"):
        prepare({"kind": "calibrate", "models": ["heston"], "quotes": chain})
    assert prepared(quotes={"file": chain, "spot": 101.125}).tables["market"]["spot"].to_list() == [101.125]


def test_stale_quotes_are_flagged_and_older_ones_refused(write):
    chain = write("chain.csv", "symbol,spot,bid,ask", f"{CALL},100,2,3")
    (warning,) = prepared(quotes={"file": chain, "date": "2025-02-11"}).warnings
    assert "are of 2025-02-11, but as_of is 2025-02-13" in warning
    with pytest.raises(closebell.InputError, match="are of 2025-01-11"):
        prepared(quotes={"file": chain, "date": "2025-01-11"})


@pytest.mark.parametrize(
    ("closes", "warning"),
    [
        (history(150, 151, 150, 101, 100, 99, 100), "if that is a split"),
        (history(99, 100, 100, 100, 100, 100, 100), "they may be stale"),
        (history(97, 98, 99, 98, 99, 98, 100, end="2025-01-31"), "the history ends on 2025-01-31"),
    ],
)
def test_splits_and_stale_histories_are_flagged(closes, warning):
    assert [warning in found for found in prepared(var={"window": 6}, **closes).warnings] == [True]
