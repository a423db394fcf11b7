"""Markets built from quotes that QuantLib made with a known forward and smile."""

import datetime as dt
import math

import pytest

from closebell import InputError
from tests.books import AS_OF, quantlib_pricer

pytestmark = pytest.mark.slow

R, Q = 0.05, 0.02
HEADER = "underlying,instrument,expiry,strike,right,bid,ask"
SPOT_AND_RATE = ["underlying,spot,r", f"A,100,{R}"]


def vol(strike, days):
    moneyness = math.log(strike / 100) - (R - Q) * days / 365
    return 0.2 + days / 7300 - 0.2 * moneyness + 0.3 * moneyness**2


def expiry(days):
    return AS_OF + dt.timedelta(days)


def fair(style, right, strike, days, spot=100, sigma=None):
    row = {"instrument": style, "right": right, "strike": strike, "expiry": expiry(days), "r": R, "q": Q}
    return quantlib_pricer(row | {"sigma": sigma or vol(strike, days)}, "accurate")(spot)


def chain(style, rights=("call", "put")):
    prices = {
        (days, strike, right): fair(style, right, strike, days)
        for days in (91, 365)
        for strike in range(85, 121, 5)
        for right in rights
    }
    return [
        f"A,{style},{expiry(days)},{strike},{right},{mid - 0.002},{mid + 0.002}"
        for (days, strike, right), mid in prices.items()
    ]


def option(style, right, strike, days):
    return f"{right}{strike}-{days},,A,{style},{right},{strike},{expiry(days)},1,1"


@pytest.mark.parametrize("style", ["european", "american"])
def test_forwards_and_volatilities_are_recovered(risk, style):
    cases = [("put", 95, 365), ("put", 110, 365), ("call", 102.5, 365), ("put", 92.5, 91), ("put", 107.5, 365)]
    results = risk(*(option(style, *case) for case in cases), quotes=[HEADER, *chain(style)], market=SPOT_AND_RATE)
    assert results["forwards"]["q"].to_list() == pytest.approx([Q, Q], abs=1e-5)
    positions = results["positions"]
    assert positions["mark"].to_list() == ["mid", "mid", "smile", "smile", "smile"]
    assert positions["price"][:2].to_list() == pytest.approx([fair(style, *case) for case in cases[:2]], rel=1e-14)
    assert positions["vol"].to_list() == pytest.approx([vol(*case[1:]) for case in cases], abs=1e-4)
    assert positions["price"].to_list() == pytest.approx([fair(style, *case) for case in cases], abs=0.003)


def test_european_quotes_give_the_rate_too(risk):
    results = risk(
        option("european", "put", 95, 91), quotes=[HEADER, *chain("european")], market=["underlying,spot", "A,100"]
    )
    assert results["positions"].select("r", "q").row(0) == pytest.approx((R, Q), abs=1e-9)


def test_total_variance_is_linear_between_expiries(risk):
    def forward(days):
        return 100 * math.exp((R - Q) * days / 365)

    results = risk(
        option("european", "call", forward(228), 228), quotes=[HEADER, *chain("european")], market=SPOT_AND_RATE
    )
    variance = sum(vol(forward(days), days) ** 2 * days for days in (91, 365)) / 2
    assert results["positions"]["vol"][0] == pytest.approx(math.sqrt(variance / 228), abs=5e-5)


def test_scenarios_keep_each_strikes_volatility(risk):
    keys = {"quotes": [HEADER, *chain("american")], "market": SPOT_AND_RATE, "stress": {"spot": -0.1, "vol": 0.05}}
    results = risk(option("american", "put", 95, 365), **keys)
    moved = fair("american", "put", 95, 365, spot=90, sigma=vol(95, 365) + 0.05)
    assert results["stress"]["pnl"][0] == pytest.approx(moved - fair("american", "put", 95, 365), abs=1e-3)


def test_bad_quotes_are_dropped_and_counted(risk):
    bad = [
        (365, 101, "0,0.05"),
        (365, 102, ","),
        (365, 103, "9,8"),
        (365, 104, "150,151"),
        (365, 50, "20,21"),
        (0, 90, "10,11"),
    ]
    rows = [f"A,european,{expiry(days)},{strike},call,{prices}" for days, strike, prices in bad]
    results = risk(
        option("european", "call", 103, 365), quotes=[HEADER, *chain("european"), *rows], market=SPOT_AND_RATE
    )
    assert results["chains"].drop("underlying", "error").to_dicts() == [
        {"quotes": 38, "used": 32, "expired": 1, "zero": 2, "crossed": 1, "out_of_bounds": 2}
    ]
    assert results["positions"]["price"][0] == pytest.approx(fair("european", "call", 103, 365), abs=0.003)


def test_a_mark_beyond_the_quotes_says_so(risk):
    held = option("european", "put", 60, 365), option("european", "put", 100, 700)
    results = risk(*held, quotes=[HEADER, *chain("european")], market=SPOT_AND_RATE)
    assert results["positions"]["mark"].to_list() == ["extrapolated"] * 2
    assert "2 of the positions" in results.warnings[0]


def test_each_root_has_its_own_smile(risk, write):
    def quotes(root, sigma):
        for strike in (95, 100, 105):
            for right in ("call", "put"):
                mid = fair("european", right, strike, 91, sigma=sigma)
                yield f"{root}240614{right[0].upper()}{strike * 1000:08},{mid - 0.01},{mid + 0.01},100"

    held = write(
        "held.csv", "symbol,quantity", "SPX240614C00100000,1", "SPXW240614C00100000,1", "SPXW240614P00097000,1"
    )
    rows = ["symbol,bid,ask,spot", *quotes("SPX", 0.2), *quotes("SPXW", 0.3)]
    results = risk(positions=held, quotes=rows, market=None)
    assert results["positions"]["vol"].to_list() == pytest.approx([0.2, 0.3, 0.3], abs=1e-8)


def test_calls_alone_need_a_yield_and_fail_only_their_options_without_one(risk):
    held = option("european", "put", 95, 365), "shares,,A,stock,,,,1,1"
    quotes = [HEADER, *chain("european", ["call"])]
    with_yield = risk(*held, quotes=quotes, market=["underlying,spot,r,q", f"A,100,{R},{Q}"])
    assert with_yield["positions"]["price"][0] == pytest.approx(fair("european", "put", 95, 365), abs=0.003)
    without = risk(*held, quotes=quotes, market=SPOT_AND_RATE)["positions"]
    assert without["status"].to_list() == ["failed", "ok"]
    assert "no strike has both a call and a put" in without["error"][0]


@pytest.mark.parametrize(
    ("market", "message"),
    [(None, "the quotes on A have no spot"), (["underlying,spot", "A,100"], "need an interest rate")],
)
def test_what_a_chain_lacks_is_asked_for(risk, market, message):
    with pytest.raises(InputError, match=message):
        risk(option("american", "put", 95, 365), quotes=[HEADER, *chain("american")], market=market)


def test_of_several_days_quotes_those_of_the_day_are_used(risk):
    def run(*days):
        quotes = [f"{expiry(365)},100,{right},{mid - 0.1},{mid + 0.1},{day}" for day, mid in days for right in "CP"]
        return risk(
            option("european", "call", 100, 365),
            quotes=["expiry,strike,right,bid,ask,date", *quotes],
            market=SPOT_AND_RATE,
        )

    assert run(("2024-03-14", 7), ("2024-03-15", 8), ("2024-03-18", 9))["positions"]["price"][0] == pytest.approx(8)
    assert "are of 2024-03-14, but as_of is 2024-03-15" in run(("2024-03-14", 7)).warnings[0]
    with pytest.raises(InputError, match="row 2: the quotes on A are of 2024-04-15"):
        run(("2024-04-15", 7))


def test_of_repeated_quotes_the_tightest_is_used(risk):
    rows = [
        HEADER,
        f"A,european,{expiry(365)},100,call,1,30",
        *chain("european"),
        f"A,european,{expiry(365)},100,call,0,0",
    ]
    results = risk(option("european", "call", 100, 365), quotes=rows, market=SPOT_AND_RATE)
    assert results["positions"]["price"][0] == pytest.approx(fair("european", "call", 100, 365))
    assert results.warnings == ["2 of the quotes repeat a contract; the tightest of each is used"]


def test_an_option_with_no_bid_is_not_marked_from_its_twin_deep_in_the_money(risk):
    wing = [f"A,american,{expiry(91)},150,call,0,0.02", f"A,american,{expiry(91)},150,put,50.05,50.15"]
    results = risk(
        option("american", "call", 150, 91), quotes=[HEADER, *chain("american"), *wing], market=SPOT_AND_RATE
    )
    assert results["positions"]["price"][0] < 0.02


def test_an_american_quote_whose_bid_has_no_time_value_says_nothing_of_the_wing(risk):
    quotes = [HEADER, *chain("american"), f"A,american,{expiry(91)},150,put,49.9,50.2"]
    assert (
        risk(option("american", "call", 150, 91), quotes=quotes, market=SPOT_AND_RATE)["positions"]["price"][0] < 0.02
    )


def test_a_mid_just_below_the_curves_bound_is_the_mark_and_one_far_below_is_remarked_on(risk):
    near, far = fair("european", "call", 10, 365, sigma=0.2) - 0.3, fair("european", "call", 20, 365, sigma=0.2) - 5
    rows = [
        f"A,european,{expiry(365)},{strike},call,{mid - 0.1},{mid + 0.1}" for strike, mid in [(10, near), (20, far)]
    ]
    held = (option("european", "call", strike, 365) for strike in (10, 20))
    results = risk(*held, quotes=[HEADER, *chain("european"), *rows], market=SPOT_AND_RATE)
    assert results["positions"]["price"].to_list() == pytest.approx([near, far + 5], abs=0.01)
    assert "1 of the positions, first 'call20-365': marked from the smile, outside" in results.warnings[-1]


@pytest.mark.parametrize(("q", "later_q"), [(Q, Q), ("", 0)])
def test_a_spot_a_little_off_the_first_expirys_quotes_is_no_yearly_yield(risk, q, later_q):
    mids = {
        (strike, right): fair("european", right, strike, 1) for strike in (99, 100, 101) for right in ("call", "put")
    }
    quotes = [
        f"A,european,{expiry(1)},{strike},{right},{mid * 0.99},{mid * 1.01}" for (strike, right), mid in mids.items()
    ]
    market = ["underlying,spot,r,q", f"A,99.8,{R},{q}"]
    positions = risk(option("european", "call", 100, 365), quotes=[HEADER, *quotes], market=market)["positions"]
    assert positions["q"][0] == pytest.approx(later_q, abs=0.007)


def test_a_spot_far_from_the_quotes_is_questioned_or_fails(risk):
    def run(spot):
        market = ["underlying,spot,r", f"A,{spot},{R}"]
        return risk(option("european", "call", 100, 365), quotes=[HEADER, *chain("european")], market=market)

    assert "far from its spot of 80: check the spot" in run(80).warnings[0]
    assert "but its spot is 10" in run(10)["positions"]["error"][0]


def test_one_absurd_expiry_is_dropped_alone(risk):
    absurd = [f"A,european,{expiry(200)},500,call,0.01,0.02", f"A,european,{expiry(200)},500,put,499,520"]
    results = risk(
        option("european", "call", 100, 365), quotes=[HEADER, *chain("european"), *absurd], market=SPOT_AND_RATE
    )
    assert (results.complete, results["chains"]["out_of_bounds"][0]) == (True, 2)


def test_an_older_file_never_overrides_the_days_quotes(risk, write):
    def file(day, bid, ask):
        rows = (f"{expiry(365)},100,{right},{bid},{ask},{day}" for right in "CP")
        return write(f"{day}.csv", "expiry,strike,right,bid,ask,date", *rows)

    held, today = option("european", "call", 100, 365), file("2024-03-15", 7, 9)
    assert risk(held, quotes=(file("2024-03-14", 5, 5.1), today), market=SPOT_AND_RATE)["positions"]["price"][0] == 8
    with pytest.raises(InputError, match="are of 2024-01-02"):
        risk(held, quotes=file("2024-01-02", 5, 5.1), market=SPOT_AND_RATE)
