"""Backtests, stressed and longer windows, other factors, currencies and limits, against direct sums and QuantLib."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from scipy import stats

import closebell
from pricing.risk.measures import coverage
from tests.books import AS_OF
from tests.estimation.histories import SP500
from tests.surfaces import HESTON, quantlib_price

CLOSES = pl.read_csv(SP500, try_parse_dates=True)
END = dt.date(2008, 12, 31)
STOCK = "1,b,A,stock,,,,10,1"
PUT = f"2,c,A,american,put,95,{AS_OF + dt.timedelta(365)},3,1"
DAYS = np.busday_offset(AS_OF, np.arange(-6, 1)).tolist()
SPOTS, VOLS = [100, 102, 97, 99, 104, 101, 100], [20, 19, 26, 23, 18, 21, 20]
SHORT, LONG = [5, 5.1, 4.8, 4.9, 5, 5.3, 5], [4, 4.2, 3.9, 4, 4.1, 4.1, 4]


def returns_to(end, days=1):
    closes = CLOSES.filter(pl.col("date") <= end)["close"].to_numpy()
    return closes[days:] / closes[:-days] - 1


def lines(header, *columns, days=DAYS):
    return [header, *(",".join(map(str, row)) for row in zip(days, *columns, strict=True))]


def whole(table):
    return table.filter(book="")


def put(**changes):
    terms = {"days": 365, "strike": 95, "right": "put", "instrument": "american", "model": "black_scholes"}
    spot = changes.pop("spot", 100)
    return (
        spot / 100 * quantlib_price(**terms | {"sigma": 0.2, "r": 0.05, "q": 0.01, "strike": 95 * 100 / spot} | changes)
    )


@pytest.fixture
def crisis(risk):
    return lambda *rows, **keys: risk(*rows or [STOCK], **{"as_of": END, "history": {"A": SP500}} | keys)


@pytest.mark.parametrize("horizon", [1, 10])
def test_the_backtest_is_a_count_of_one_day_losses_whatever_the_horizon(crisis, horizon):
    results = crisis(var={"confidence": [0.95, 0.99], "backtest": 250, "horizon": horizon})
    pnl, days = 1000 * returns_to(END), whole(results["backtest"]).filter(confidence=0.99)
    var = np.array([-np.sort(pnl[day - 500 : day])[4] for day in range(len(pnl) - 250, len(pnl))])
    assert days["var"].to_numpy() == pytest.approx(var) and days["date"][-1] == END
    assert days["exception"].to_list() == (-pnl[-250:] > var).tolist()
    tests = results.summary["backtest"][1]
    assert (tests["exceptions"], tests["expected"], tests["zone"]) == (days["exception"].sum(), 2.5, "red")
    losses = -np.sort(1000 * returns_to(END, horizon)[-500:])[:5]
    assert whole(results["var"]).row(1)[2:4] == pytest.approx((losses[4], losses.mean()))


@pytest.mark.parametrize(("count", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")])
def test_the_zones_are_basels_and_the_tests_are_likelihood_ratios(count, zone):
    exceptions = np.zeros(250, bool)
    exceptions[[10, 11, 12, 50, 51, 90, 130, 170, 210, 249][:count]] = True
    found = coverage(exceptions, 0.99)
    kupiec = stats.power_divergence([count, 250 - count], [2.5, 247.5], lambda_="log-likelihood")
    assert (found.zone, found.kupiec, found.kupiec_p) == (zone, *map(pytest.approx, kupiec))
    if count:
        pairs = np.bincount(2 * exceptions[:-1] + exceptions[1:], minlength=4).reshape(2, 2)
        independence = stats.chi2_contingency(pairs, correction=False, lambda_="log-likelihood")
        assert (found.independence, found.independence_p) == pytest.approx(independence[:2])
        assert found.christoffersen_p == pytest.approx(stats.chi2.sf(kupiec[0] + independence[0], 2))


def test_a_stressed_window_and_an_episode_by_dates_name_what_lacks_them(crisis, write):
    recent = CLOSES.filter(pl.col("date").dt.year() > 2012).write_csv().splitlines()
    keys = {"as_of": "2018-12-31", "history": {"A": SP500, "B": write("b.csv", *recent)}}
    keys |= {
        "market": ["underlying,spot", "A,100", "B,50"],
        "stress_tests": {"Lehman": {"from": "2008-09-13", "to": "2008-10-10"}},
    }
    results = crisis(STOCK, "2,c,B,stock,,,,1,1", **keys, var={"stressed": {"from": "2008-01-01", "to": END}})
    losses = -np.sort(1000 * returns_to(END)[-253:])[:3]
    assert whole(results["stressed_var"]).row(1)[2:] == pytest.approx((losses[2], losses.mean(), 1))
    lehman = pytest.approx(1000 * (899.22 / 1251.7 - 1))
    assert results["stress_tests"].drop("scenario").rows() == [("", lehman, 1), ("b", lehman, 0), ("c", None, 1)]
    assert whole(results["var"])["missing"].sum() == 0 and not results.complete
    assert [warning.split(" leaves out the positions on B")[0] for warning in results.warnings] == [
        "stressed VaR",
        "the stress test 'Lehman'",
    ]


@pytest.mark.parametrize(("horizon", "decay"), [(1, 0), (2, 0.5)])
def test_volatility_and_rates_move_by_their_histories(risk, write, horizon, decay):
    keys = {"history": lines("date,close", SPOTS), "vol_history": write("vix.csv", *lines("DATE,VIX", VOLS))}
    keys["rate_history"] = write("rates.csv", *lines("Date,6 Mo,2 Yr", SHORT, LONG))
    results = risk(PUT, STOCK, **keys, var={"window": 5, "confidence": 0.6, "horizon": horizon, "vol_decay": decay})
    spots, vols, rates = (
        np.array(SPOTS),
        np.array(VOLS) / 100,
        np.array([np.interp(1, [184 / 365, 2], pair) for pair in zip(SHORT, LONG, strict=True)]) / 100,
    )
    expected = [
        3
        * (
            put(
                spot=100 * spots[day] / spots[day - horizon],
                sigma=0.2 + (vols[day] - vols[day - horizon]) * (30 / 365) ** decay,
                r=0.05 + rates[day] - rates[day - horizon],
            )
            - put()
        )
        for day in range(2, 7)
    ]
    assert results["scenarios"].filter(book="c")["pnl"].to_list() == pytest.approx(expected, abs=2e-3)
    assert results["contributions"]["es"].sum() == pytest.approx(whole(results["var"])["es"][0])


@pytest.mark.slow
def test_options_with_no_history_of_volatility_are_left_out_unless_one_serves_for_all(risk, write):
    keys = {"market": ["underlying,spot,r,q,sigma", "A,100,0.05,0,0.2", "B,100,0.05,0,0.2"], "var": {"window": 5}}
    keys["history"], vix = lines("date,A,B", SPOTS, SPOTS), write("vix.csv", *lines("date,close", VOLS))
    rows = PUT, PUT.replace("2,c,A", "3,d,B"), "4,e,B,stock,,,,1,1"
    lacking, served = risk(*rows, **keys, vol_history={"A": vix}), risk(*rows, **keys, vol_history={"*": vix})
    assert lacking["var"].filter(confidence=0.99)["missing"].to_list() == [1, 0, 1, 0]
    assert "leaves out the options on B, whose history of volatility has no closes" in lacking.warnings[0]
    assert served.complete and served["var"].filter(book="c")["var"].equals(served["var"].filter(book="d")["var"])
    with pytest.raises(closebell.InputError, match="may be points or a decimal: set vol_unit"):
        risk(*rows, **keys, vol_history={"*": write("odd.csv", *lines("date,close", [3] * 7))})


@pytest.mark.parametrize("model", [{"model": "black_scholes", "sigma": 0.2}, HESTON | {"model": "heston"}])
def test_named_stresses_by_underlying(risk, model):
    columns = {"spot": 100, "r": 0.05, "q": 0.01} | model
    market = [f"underlying,{','.join(columns)}", *(f"{name},{','.join(map(str, columns.values()))}" for name in "AB")]
    tests = {"crash": {"spot": {"A": -0.2, "*": -0.1}, "vol": {"A": 0.1}, "rate": -0.01}, "typo": {"spot": {"AA": 0.5}}}
    results = risk(PUT.replace("american", "european"), "1,b,B,stock,,,,10,1", market=market, stress_tests=tests)
    shifted = (
        {"sigma": 0.3} if "v0" not in model else {name: (model[name] ** 0.5 + 0.1) ** 2 for name in ("v0", "theta")}
    )
    change = 3 * (put(instrument="european", spot=80, r=0.04, **model | shifted) - put(instrument="european", **model))
    assert whole(results["stress_tests"])["pnl"].to_list() == pytest.approx([change - 100, 0], abs=1e-6)
    assert "names what is not held: unknown underlying 'AA'; " in results.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("earlier", [False, True])
def test_filtered_simulation_follows_the_volatility_of_the_day(crisis, earlier):
    var = {"confidence": 0.99, "backtest": 250, "method": "filtered"}
    if earlier:
        params = {"mu": 0.05, "level": -3.8, "phi": 0.985, "sigma": 0.18}
        estimate = closebell.run(
            {"kind": "estimate", "model": "log_variance", "history": SP500, "params": params, "particles": 500}
        )
        var["estimate"] = estimate.job.id
    results, plain = crisis(var=var, accuracy="fast"), crisis(var={"confidence": 0.99, "backtest": 250})
    assert results.summary["backtest"][0]["exceptions"] <= 6 < 15 < plain.summary["backtest"][0]["exceptions"]
    assert results["backtest"]["pnl"].equals(plain["backtest"]["pnl"]) and not results.warnings
    if earlier:
        states = estimate["states"].filter(pl.col("date") <= END).tail(501)
        sizes = np.sqrt(states.select("vol_q05", "vol", "vol_q95").to_numpy() ** 2 @ [0.185, 0.63, 0.185])
        pnl = 1000 * ((1 + returns_to(END)[-500:]) ** (sizes[-1] / sizes[:-1]) - 1)
        assert whole(results["scenarios"])["pnl"].to_numpy() == pytest.approx(pnl)
        yesterday = crisis(var=var | {"backtest": 0}, as_of="2008-12-30")
        assert whole(results["backtest"])["var"][-1] == pytest.approx(yesterday.summary["var"][0]["var"])


@pytest.mark.slow
def test_an_underlying_with_no_filtered_volatility_is_left_out(crisis):
    estimate = {"kind": "estimate", "model": "log_variance", "filter": "kalman", "history": SP500, "end": "2008-06-30"}
    results = crisis(var={"method": "filtered", "estimate": closebell.run(estimate).job.id})
    assert results.summary["var"][0]["var"] is None and "whose volatility is not known" in results.warnings[0]


def test_vega_by_expiry_and_rho_by_tenor_add_up(risk):
    rows = (f"{days},b,A,european,call,100,{AS_OF + dt.timedelta(days)},1,1" for days in (7, 8, 365, 500, 4000))
    results = risk(*rows, STOCK)
    (vega, rho), total = (results["positions"][name].to_list() for name in ("vega", "rho")), results.summary["totals"]
    buckets = dict(whole(results["vega_buckets"]).filter(underlying="").select("bucket", "vega").rows())
    assert buckets == {
        "1W": vega[0],
        "1M": vega[1],
        "3M": 0,
        "6M": 0,
        "1Y": vega[2],
        "2Y": vega[3],
        "5Y": 0,
        "longer": vega[4],
    }
    tenors = dict(whole(results["rho_tenors"]).select("tenor", "rho").rows())
    assert sum(tenors.values()) == pytest.approx(total["rho"])
    assert (tenors["1M"], tenors["2Y"]) == pytest.approx((rho[0] + rho[1], rho[3] * 135 / 365))


def test_several_currencies_are_reported_in_one(risk, write):
    yen = [150, 151, 149, 152, 148, 150, 160]
    keys = {"market": ["underlying,spot,r,q,sigma", *(f"{name},100,0.05,0.01,0.2" for name in "ABC")]}
    keys |= {
        "currency": "usd",
        "currencies": {"A": "JPY", "C": "CHF"},
        "fx_history": {"USDJPY": write("yen.csv", *lines("date,close", yen))},
    }
    keys |= {
        "history": lines("date,A,B,C", SPOTS, SPOTS, SPOTS),
        "var": {"window": 6},
        "curve": {"USD": write("usd.csv", "tenor,zero_rate", "1Y,0.02")},
    }
    rows = PUT, PUT.replace("2,c,A", "3,d,B"), "4,e,C,stock,,,,1,1"
    results = risk(*rows, **keys, stress_tests={"yen": {"fx": {"jpy": 0.1}}})
    in_yen, in_dollars, in_francs = results["positions"].to_dicts()
    assert (in_yen["r"], in_dollars["r"], in_yen["currency"], in_dollars["currency"]) == (0.05, 0.02, "JPY", "USD")
    assert (in_yen["price"], in_yen["value"]) == pytest.approx((put(), 3 * put() / 160), rel=1e-5)
    assert results["totals"].filter(book="c")["delta_cash"][0] == pytest.approx(in_yen["delta"] * 100 / 160)
    expected = 3 / 160 * (put(spot=100 * 100 / 101) * 150 / 160 - put())
    assert results["scenarios"].filter(book="c")["pnl"][-1] == pytest.approx(expected, rel=1e-3)
    assert results["stress_tests"].filter(book="c")["pnl"][0] == pytest.approx(0.1 * in_yen["value"])
    assert in_francs["error"] == "there is no exchange rate for CHF: add it under [fx]"
    assert set(results["rho_tenors"]["currency"]) == {"", "JPY", "USD"}
    for cause, change in {"wrong way round": {"fx": {"JPYUSD": 160}}, "a pair with USD": {"fx": {"JPY": 160}}}.items():
        with pytest.raises(closebell.InputError, match=cause):
            risk(*rows, **keys | change)


def test_limits_with_breaches_first(risk, ledger):
    limits = [
        {"measure": "value", "max": 5000},
        {"measure": "delta_cash", "book": "*", "size": 500, "name": "desk"},
        {"measure": "var", "confidence": 0.6, "max": 10},
        {"measure": "stress_loss", "book": "b", "max": 150},
        {"measure": "vega", "underlying": "A", "min": 2},
        {"measure": "value", "book": "bb", "max": 1},
    ]
    results = risk(
        STOCK,
        PUT,
        history=lines("date,close", SPOTS),
        var={"window": 5, "confidence": 0.6},
        stress={"spot": [-0.1, 0.2]},
        limits=limits,
    )
    found = results["limits"].select("status", "measure", "book").rows()
    assert found == [
        ("breach", "var", ""),
        ("breach", "delta_cash", "b"),
        ("breach", "vega", ""),
        ("unknown", "value", "bb"),
        ("ok", "stress_loss", "b"),
        ("ok", "value", ""),
        ("ok", "delta_cash", "c"),
    ]
    assert results["limits"]["usage"][1] == 2 and len(results.summary["breaches"]) == 3
    with ledger.database.reading() as connection:
        assert connection.scalar(sa.text("SELECT count(*) FROM limit_results WHERE status = 'breach'")) == 3
    lacking = risk(STOCK, "9,b,Z,stock,,,,1,1", limits=limits[:1])
    assert lacking["limits"].select("status", "missing").rows() == [("unknown", 1)]


def test_stale_closes_are_flagged(risk):
    assert (
        "stand still for 5 days"
        in risk(STOCK, history=lines("date,close", [99] + [100] * 6), var={"window": 6}).warnings[0]
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"var": {"backtest": 5000}}, "with its backtest or horizon needs 5,501 closes"),
        ({"var": {"stressed": {"from": "2008-01-01", "to": "2009-06-01"}}}, "ends after as_of"),
        ({"var": {"stressed": {"from": "1987-01-01", "to": "1987-12-31"}}}, "too few days"),
        ({"var": {"estimate": "x"}}, 'needs method = "filtered"'),
        ({"var": {"estimate": "x", "method": "filtered"}}, "there is no job 'x'"),
        ({"stress_tests": {"a": {"from": "2008-01-01"}}}, "both from and to"),
        ({"stress_tests": {"a": {"from": "1987-10-16", "to": "1987-10-19"}}}, "no history has closes on"),
        ({"stress_tests": {"a": {"spot": -20}}}, "a fall of 10% is -0.1"),
        ({"stress_tests": {"a": {}}}, "give moves"),
        ({"limits": [{"measure": "var"}]}, "give min, max or both"),
        ({"limits": [{"measure": "stress_loss", "max": 1}]}, "does not work out"),
        ({"limits": [{"measure": "var", "max": 1, "confidence": 0.9}]}, "not under"),
        ({"fx": {"EURUSD": 1.1}}, "needs the currency of the report"),
        ({"currencies": {"A": "EUR"}}, "needs the currency of the report"),
        ({"currency": "USD", "currencies": {"A": "GBp"}}, "call pence GBX"),
        ({"currency": "USD", "curve": {"EURO": "bunds.csv"}}, "goes by currency"),
        ({"limits": [{"measure": "vega", "max": 1, "confidence": 0.99}]}, "vega has none"),
        ({"limits": {"measure": "var", "min": -500}}, "a loss is positive, so this is written max = 500"),
        ({"stress_tests": {"a": {"rate": {"USD": 0.01}}}}, "needs the currency of the report"),
        ({"currency": "USD", "stress_tests": {"a": {"fx": {"EURUSD": 0.1}}}}, "not a currency code"),
        ({"currency": "EUR", "fx": {"USDJPY": 150}}, "like USDEUR"),
        ({"previous": "0123456789abcdef"}, "there is no job"),
    ],
)
def test_bad_keys_are_refused(crisis, keys, cause):
    with pytest.raises(closebell.InputError, match=cause):
        crisis(**keys)


def test_a_tenor_that_comes_or_goes_moves_no_rate(risk, write):
    """The long rate has a holiday, and the middle one is first quoted on the last two days."""
    long, middle = [8, 8, "ND", 8, 8, 8, 8.1], [*[""] * 5, 9, 9.1]
    rates = write("rates.csv", *lines("date,3M,1Y,10Y", [5] * 6 + [5.1], middle, long))
    results = risk(PUT, history=lines("date,close", [100] * 7), rate_history=rates, var={"window": 5})
    days = whole(results["scenarios"])
    assert DAYS[2] not in days["date"]
    assert days["pnl"].to_list() == pytest.approx([0, 0, 0, 0, 3 * (put(r=0.051) - put())], abs=1e-4)


def test_a_named_move_of_volatility_does_not_decay_as_those_of_history_do(risk):
    keys = {"history": lines("date,close", SPOTS), "var": {"window": 6, "vol_decay": 0.5}}
    results = risk(PUT, **keys, stress_tests={"up": {"vol": 0.1}})
    assert results.summary["stress_tests"][0]["pnl"] == pytest.approx(3 * (put(sigma=0.3) - put()), rel=1e-4)


def test_an_episode_is_not_flat_on_a_holiday_and_its_splits_are_flagged(risk):
    keys = {"market": ["underlying,spot", "A,100", "B,50"], "var": {"window": 1}}
    keys["history"] = lines("date,A,B", [100, 49, 50, 45, 46, 47, 48], [9, 9.1, 9.2, "", 9.3, 9.4, 9.5])
    tests = {"holiday": {"from": DAYS[2], "to": DAYS[3]}, "split": {"from": DAYS[0], "to": DAYS[2]}}
    results = risk(STOCK, "2,c,B,stock,,,,1,1", **keys, stress_tests=tests)
    assert whole(results["stress_tests"]).row(0)[2:] == (pytest.approx(-100), 1)
    assert "'holiday' leaves out the positions on B" in results.warnings[0]
    assert f"'split', A moves by a factor of 0.49 on {DAYS[1]}; if that is a split" in results.warnings[1]


def test_a_book_whose_options_all_failed_has_no_vega_or_rho_by_time(risk):
    results = risk(PUT, PUT.replace("2,c,A", "3,d,Z"))
    for name, measure in (("vega_buckets", "vega"), ("rho_tenors", "rho")):
        assert set(results[name].filter(book="d").select(measure, "missing").rows()) == {(None, 1)}
        assert not results[name].filter(pl.col("book") != "d")[measure].drop_nulls().is_empty()


@pytest.mark.slow
def test_slips_in_currencies_and_stress_tests_are_not_silent(risk, write):
    keys = {"currency": "USD", "fx": {"EURUSD": 1.07}}
    warnings = risk(STOCK, **keys, currencies={"AA": "EUR"}, stress_tests={"rally": {"spot": 2}}).warnings
    assert warnings[0] == "in 'rally', the spot shift 2 is 200%; 2% is written 0.02"
    assert warnings[1].startswith("currencies names what is not held: unknown underlying 'AA'")
    keys |= {"currencies": {"A": "EUR"}, "fx_history": {"EURUSD": write("eur.csv", *lines("date,close", [1.06] * 7))}}
    assert risk(STOCK, **keys).summary["fx"] == {"EUR": 1.07}
    with pytest.raises(closebell.InputError, match="wrong way round"):
        risk(STOCK, **keys | {"fx": {"USDEUR": 1.07}})
    listed_twice = write("held.csv", "underlying,instrument,quantity,currency", "A,stock,1,USD", "A,stock,1,EUR")
    with pytest.raises(closebell.InputError, match="A is in EUR and USD: say which"):
        risk(positions=listed_twice, currency="USD")


def test_files_that_seem_meant_for_something_else_are_questioned(risk, write):
    keys = {"currency": "EUR", "currencies": {"A": "USD"}, "fx": {"EURUSD": 1.1}}
    assert risk(PUT, **keys, curve=["tenor,zero_rate", "1Y,0.02"]).warnings == [
        'the curve is for EUR and serves no option; one for USD is curve = { USD = "FILE" }'
    ]
    prices = write("spy.csv", *lines("date,close", [4 * spot for spot in SPOTS]))
    assert risk(PUT, history=prices, vol_history=prices, var={"window": 6}).warnings == [
        "the volatility of A reaches 416% in its history: are those prices?"
    ]
