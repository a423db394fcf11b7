"""Positions that expire or cannot be priced, and markets, curves and histories that are not quite right."""

import datetime as dt
import math

import numpy as np
import pytest

from closebell import InputError, run
from tests.books import AS_OF

pytestmark = pytest.mark.slow

SHARES = "shares,one,A,stock,,,,10,1"
CALL = "call,one,A,european,call,100,2025-03-15,1,1"
OTHER_SHARES = "other,two,B,stock,,,,1,1"
TWO_SPOTS = ["underlying,spot", "A,100", "B,50"]
DAYS = np.busday_offset(AS_OF, np.arange(-20, 1))


def closes(*columns, days=DAYS):
    return ["date,A,B"[: 4 + 2 * len(columns)], *(",".join(map(str, row)) for row in zip(days, *columns, strict=True))]


def warned(results, text):
    return any(text in warning for warning in results.warnings)


def test_an_option_is_its_payoff_on_its_last_day_and_nothing_after(risk):
    results = risk(
        "today,,A,american,put,110,2024-03-15,2,100",
        "worthless,,A,european,call,110,2024-03-15,-2,100",
        "yesterday,,GONE,european,put,110,2024-03-14,2,100",
        market=TWO_SPOTS,
        stress={"spot": [0.2], "vol": [0.1]},
    )
    assert results["positions"].select("status", "method", "price", "value", "delta", "vega", "theta").rows() == [
        ("ok", "payoff", 10, 2000, -200, 0, 0),
        ("ok", "payoff", 0, 0, 0, 0, 0),
        ("expired", None, 0, 0, 0, 0, 0),
    ]
    assert math.copysign(1, results["positions"]["value"][1]) == 1
    assert results["stress"]["pnl"].to_list() == pytest.approx([-2000 - 2000])
    assert results.complete
    assert warned(results, "'yesterday': past expiry")


def test_theta_on_the_eve_of_expiry_is_the_whole_time_value(risk):
    row = risk("eve,,A,european,call,99,2024-03-16,1,1")["positions"].row(0, named=True)
    assert row["theta"] == pytest.approx(1 - row["price"], abs=1e-12)


@pytest.mark.parametrize(
    ("position", "market", "cause"),
    [
        ("x,two,B,stock,,,,1,1", "C,1,,,,", "there is no spot for B"),
        ("x,two,B,bond,,,,1,1", "B,50,,,,", "the instrument 'bond' cannot be priced"),
        ("x,two,B,european,put,50,2025-01-01,1,1", "B,50,0.05,0,,", "there is no volatility for B"),
        ("x,two,B,european,put,50,2025-01-01,1,1", "B,50,,0,,0.2", "there is no interest rate for B"),
        ("x,two,B,european,put,50,2025-01-01,1,1", "B,50,0.05,0,heston,0.2", "v0 is missing"),
        ("x,two,B,american,put,50,2025-01-01,1,1", "B,50,0.05,0,cgmysa,0.2", "no method prices american options"),
        ("x,two,B,european,put,50,2325-01-01,1,1", "B,50,0.05,0,,0.2", "t must be from 0 to 200"),
        ("x,two,B,stock,,,,1e200,1e200", "B,50,,,,", "too large"),
    ],
)
def test_a_position_fails_alone_and_every_total_says_so(risk, position, market, cause):
    market = ["underlying,spot,r,q,model,sigma", "A,100,,,,", market]
    history = closes(100 * 0.99 ** np.arange(21), range(50, 71))
    results = risk(position, SHARES, market=market, history=history, var={"window": 20}, stress={"spot": [0.1]})
    failed, good = results["positions"].to_dicts()
    assert (failed["status"], good["status"], results.complete) == ("failed", "ok", False)
    assert cause in failed["error"]
    assert {failed[name] for name in ("price", "value", "delta", "gamma", "vega", "theta", "rho")} == {None}
    for table, name, amount in [
        ("totals", "value", 1000),
        ("stress", "pnl", 100),
        ("scenarios", "pnl", -10),
        ("var", "es", 10),
    ]:
        rows = results[table].unique("book", keep="first", maintain_order=True).select("book", "missing", name).rows()
        assert rows == [("", 1, pytest.approx(amount)), ("one", 0, pytest.approx(amount)), ("two", 1, None)]


def test_a_job_in_which_everything_fails_has_no_numbers(risk, tmp_path):
    results = risk(OTHER_SHARES, history=closes(range(1, 22), range(1, 22)), var={"window": 20}, stress={"vol": [0.1]})
    results.write(tmp_path / "out")
    assert (results.summary["totals"]["value"], results.summary["var"][0]["var"]) == (None, None)


def test_positions_without_a_book_count_once(risk):
    results = risk("a,,A,stock,,,,1,1", "b,named,A,stock,,,,2,1", stress={"spot": [0.5]})
    assert results["stress"].select("book", "pnl").rows() == [("", 150), ("named", 100)]
    assert results["totals"].filter(underlying="").select("book", "value").rows() == [("", 300), ("named", 200)]


def test_a_volatility_shifted_below_zero_stops_there(risk):
    results = risk(CALL, stress={"vol": [-0.5]})
    forward_value = 100 * math.exp(-0.01) - 100 * math.exp(-0.05)
    assert results["stress"]["pnl"][0] == pytest.approx(forward_value - results["positions"]["price"][0])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,100,5,0,,0.2,", r"market\.csv, row 2, column 'r': r = 5 looks like a percentage: 5% is written 0\.05"),
        ("A,100,0.05,0,,25,", "row 2, column 'sigma': sigma = 25 looks like a percentage"),
        ("A,100,0.05,0,,-0.2,", "row 2, column 'sigma': sigma must be from 0"),
        ("A,100,0.05,0,heston,0.2,-70", "row 2, column 'rho': rho must be from -1 to 1"),
        ("A,100,0.05,0,hestn,0.2,", "row 2, column 'model': unknown model 'hestn'; did you mean 'heston'"),
        ("A,100,0.05,0,,0.2,-0.7", "row 2, column 'model': these parameters need the name of their model"),
    ],
)
def test_an_impossible_market_is_refused_before_anything_is_stored(risk, tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        risk(CALL, market=["underlying,spot,r,q,model,sigma,rho", row])
    assert not (tmp_path / "ledger").exists()


def test_a_dividend_with_no_date_is_refused_rather_than_ignored(risk):
    with pytest.raises(InputError, match=r"row 2, column 'dividends': .* time:amount"):
        risk(CALL, market=["underlying,spot,r,sigma,dividends", "A,100,0.05,0.2,1.5"])


def test_large_values_are_questioned_and_can_be_insisted_on(risk):
    assert warned(
        risk(CALL, market=["underlying,spot,r,q,sigma", "A,100,0.45,0,0.2"]), "r = 0.45 looks like a percentage"
    )
    results = risk(CALL, market=["underlying,spot,r,q,sigma", "A,100,0,0,8"], allow_large_values=True)
    assert results["positions"]["price"][0] == pytest.approx(100 * math.erf(4 / math.sqrt(2)))


def test_only_the_markets_that_are_held_are_judged(risk):
    results = risk(CALL, market=["underlying,spot,r,sigma", "A,100,0.05,0.2", "Z,100,5,-1"])
    assert results["positions"]["q"][0] == 0
    assert [warning.rpartition(": ")[2] for warning in results.warnings] == ["there is no q for A, so it is taken as 0"]


def test_the_curve_of_the_day_takes_the_place_of_r(risk):
    rows = ["date,tenor,zero_rate", "2024-03-13,1Y,0.01", "2024-03-14,1Y,0.03", "2024-03-18,1Y,0.09"]
    results = risk(CALL, curve=rows)
    assert results["positions"]["r"][0] == pytest.approx(0.03)
    assert warned(results, "so that of 2024-03-14 is used")
    with pytest.raises(InputError, match="there is no curve for 2024-03-15 or the week before"):
        risk(CALL, curve=[rows[0], "2023-03-14,1Y,0.03", rows[3]])


@pytest.mark.parametrize(
    ("second", "fault"),
    [
        ([""] * 21, "has no closes"),
        ([""] * 15 + [50] * 6, "has fewer than 11 closes"),
        ([50] * 14 + [""] * 7, "ends earlier"),
    ],
)
def test_a_poor_history_is_named_and_never_taken_as_flat(risk, second, fault):
    results = risk(SHARES, OTHER_SHARES, market=TWO_SPOTS, history=closes(range(100, 121), second), var={"window": 10})
    assert results["var"].filter(confidence=0.99).select("book", "missing").rows() == [("", 1), ("one", 0), ("two", 1)]
    assert results["var"].filter(book="two")["var"].to_list() == [None, None]
    assert warned(results, f"VaR leaves out the positions on B, whose history {fault}")
    assert not results.complete


def test_returns_run_between_the_days_that_all_histories_share(risk):
    history = closes(range(100, 121), [50] * 19 + ["", 50])
    results = risk(SHARES, OTHER_SHARES, market=TWO_SPOTS, history=history, var={"window": 2})
    assert results["scenarios"].filter(book="").select("date", "pnl").rows() == [
        (dt.date(2024, 3, 13), pytest.approx(1000 * (118 / 117 - 1))),
        (dt.date(2024, 3, 15), pytest.approx(1000 * (120 / 118 - 1))),
    ]
    assert warned(results, "1 of the days are not in every history")


def test_a_short_history_is_refused(risk):
    with pytest.raises(InputError, match="a window of 21 returns needs 22 closes up to 2024-03-15, but there are 21"):
        risk(SHARES, history=closes(range(100, 121)), var={"window": 21})


def test_an_old_history_and_a_split_are_remarked_on(risk):
    results = risk(SHARES, history=closes([200] * 10 + [100] * 11, days=DAYS - 28), var={"window": 20})
    assert warned(results, "the history ends on 2024-02-16")
    assert warned(results, "A moves by a factor of 0.5 on 2024-02-02")


def test_one_series_serves_the_underlyings_that_the_job_gives_it_to(risk, write):
    index = write("index.csv", "date,close", "2024-03-14,100", "2024-03-15,90")
    keys = {"market": TWO_SPOTS, "var": {"window": 1}}
    assert risk(SHARES, history=index, **keys).summary["var"][0]["var"] == pytest.approx(100)
    both = risk(SHARES, OTHER_SHARES, history={"A": index, "B": index}, **keys)
    assert both.summary["var"][0]["var"] == pytest.approx(105)
    with pytest.raises(InputError, match="say whose closes these are"):
        risk(SHARES, OTHER_SHARES, history=index, **keys)


def test_a_series_with_no_name_is_not_handed_to_the_only_underlying_left(risk, write):
    index = write("index.csv", "date,close", "2024-03-14,100", "2024-03-15,90")
    expired = "old,,B,european,put,50,2024-01-01,1,1"
    with pytest.raises(InputError, match="say whose closes these are"):
        risk(SHARES, expired, history=index, var={"window": 1})
    assert risk(expired, history=index, var={"window": 1}).summary["var"][0]["var"] == 0


def test_weekly_closes_give_no_daily_var(risk):
    with pytest.raises(InputError, match="not those of every trading day"):
        risk(SHARES, history=closes(range(100, 121), days=DAYS[-1] + 7 * np.arange(-20, 1)), var={"window": 20})


def test_an_expired_position_does_not_make_a_failed_books_total_zero(risk):
    assert risk(OTHER_SHARES, "old,two,B,european,put,50,2024-01-01,1,1").summary["totals"]["value"] is None


def test_shifts_that_look_like_percentages_are_questioned(risk):
    assert warned(risk(SHARES, stress={"spot": [0, 1, 2]}), "the spot shift 2 is 200%; 2% is written 0.02")


def test_columns_that_would_bear_on_a_price_are_never_ignored_in_silence(risk, write):
    header = "underlying,instrument,right,strike,expiry,quantity,Barrier,currency"
    results = risk(positions=write("held.csv", header, "B,stock,,,,1,,USD", "A,european,call,100,2025-01-01,1,120,EUR"))
    assert warned(results, "row 3, column 'Barrier': '120' is not used")
    assert warned(results, "amounts in EUR, USD are added up unconverted")
    assert sum("unconverted" in warning for warning in results.warnings) == 1


def test_a_fault_in_a_later_limit_is_placed_on_its_own_line(write):
    limits = ["[[limits]]", 'measure = "vega"', "max = 1", "[[limits]]", 'measure = "delta"', 'max = "a lot"']
    job = write("job.toml", 'kind = "risk"', "as_of = 2024-01-02", 'positions = "p.csv"', 'market = "m.csv"', *limits)
    with pytest.raises(InputError, match=r"row 10.*limits\.max"):
        run(job)
