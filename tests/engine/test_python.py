"""A risk job's parts as Python objects."""

import datetime as dt
import html
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import closebell
from closebell import InputError, measures
from closebell.jobs.risk.keys import MarketKeys, ScenarioKeys
from riskengine.products.settings import Pricing
from tests.books import AS_OF, make_book, quantlib_pricer
from tests.desk import DEMO, desk_day

EXAMPLES = DEMO.parent
MARKET = pl.DataFrame({"underlying": ["A", "B"], "spot": [100.0, 50.0], "r": 0.05, "q": 0.01, "sigma": [0.2, 0.3]})
PUT = {"id": "put", "book": "x", "underlying": "A", "instrument": "european", "right": "put", "strike": 95.0}
PUT |= {"expiry": dt.date(2024, 9, 20), "quantity": 10.0, "multiplier": 100.0}
SHARES = {"id": "shares", "book": "y", "underlying": "B", "instrument": "stock", "quantity": 200.0}


def portfolio_of(*rows):
    return closebell.read_portfolio(pl.DataFrame(list(rows)))


def keys_of(job):
    keys = tomllib.loads(Path(job).read_text(encoding="utf-8"))
    files = {name: str(Path(job).parent / one) for name, one in keys.items() if str(one).endswith(".csv")}
    return keys | files | {"quotes": [str(Path(job).parent / one) for one in keys.get("quotes", [])]}


def close_of(keys, for_the_portfolio=True):
    portfolio = closebell.read_portfolio(keys["positions"])
    given = {name: one for name, one in keys.items() if name in {*MarketKeys.model_fields, "accuracy"} - {"as_of"}}
    return portfolio, closebell.read_market(keys["as_of"], portfolio if for_the_portfolio else None, **given)


def as_objects(keys, for_the_portfolio=True):
    portfolio, market = close_of(keys, for_the_portfolio)
    given = {
        name: one for name, one in keys.items() if name in ScenarioKeys.model_fields.keys() - {"as_of", "currency"}
    }
    given["var"] = {name: one for name, one in keys["var"].items() if name != "confidence"}
    return portfolio, market, closebell.make_scenarios(portfolio, market, **given)


@pytest.mark.parametrize("job", ["demo/demo.toml", "rates/risk.toml"])
@pytest.mark.parametrize("for_the_portfolio", [True, False])
def test_the_objects_give_a_jobs_numbers_to_the_bit_and_touch_no_ledger(job, for_the_portfolio, tmp_path):
    result = closebell.calculate(*as_objects(keys_of(EXAMPLES / job), for_the_portfolio))
    assert not (tmp_path / "ledger").exists()
    results = closebell.run(EXAMPLES / job)
    # A market that was read for no portfolio has its curve's quotes, so options have a DV01 too.
    names = result.tables.keys() - ({"dv01"} if "demo" in job and not for_the_portfolio else set())
    assert result.complete
    assert result["var"].height
    for name in names:
        assert_frame_equal(result[name], results[name], check_exact=True)


def test_a_whole_desks_day_is_the_same_as_its_job(tmp_path):
    keys = desk_day(tmp_path)
    keys["var"] |= {"method": "plain"}
    before = close_of(tomllib.loads(Path(keys["previous"]).read_text(encoding="utf-8")))
    explain = measures.Explain(*before, Pricing())
    asked = [*measures.usual(), measures.Limits(keys["limits"]), explain]
    result, results = closebell.calculate(*as_objects(keys), asked, accuracy="fast"), closebell.run(keys)
    assert all(result[name].height for name in ("limits", "explain", "backtest", "stressed_var", "stress_tests"))
    for name, table in result.tables.items():
        assert_frame_equal(table, results[name], check_exact=True)
    assert set(result.warnings) == set(results.warnings)


def test_a_changed_market_gives_quantlibs_price_and_leaves_the_first_as_it_was():
    portfolio, market = portfolio_of(PUT), closebell.read_market(AS_OF, market=MARKET)
    changed = market.with_inputs("A", spot=90, sigma=0.3, r=0.02)
    for own, inputs in [(changed, {"r": 0.02, "sigma": 0.3, "spot": 90}), (market, {})]:
        row = PUT | MARKET.row(0, named=True) | inputs
        price = closebell.calculate(portfolio, own)["positions"]["price"].item()
        assert price == pytest.approx(quantlib_pricer(row)(row["spot"]), rel=1e-12)


def test_a_moved_spot_of_a_quoted_underlying_is_the_same_as_its_stress():
    portfolio, market = close_of(keys_of(DEMO / "demo.toml"))
    portfolio = portfolio.where(underlying="SPX")
    stressed = closebell.calculate(
        portfolio, market, closebell.make_scenarios(portfolio, market, stress={"spot": -0.05})
    )
    fallen = closebell.calculate(portfolio, market.with_inputs("SPX", spot=0.95 * 1412.52))
    assert "mid" not in fallen["positions"]["mark"]
    gain = fallen["totals"]["value"][0] - stressed["totals"]["value"][0]
    assert gain == pytest.approx(stressed["stress"]["pnl"][0], rel=1e-8)


@pytest.mark.parametrize(
    ("underlying", "inputs", "cause"),
    [
        ("SPX", {"sigma": 0.3}, "do not take sigma from here, only spot"),
        ("ALDER", {"r": 0.03}, "do not take r"),
        ("ALDER", {"sigma": 29}, "looks like a percentage"),
        ("ALDER", {"spot": -1}, "must be positive"),
        ("ELDER", {"spot": 1}, "unknown underlying 'ELDER'"),
    ],
)
def test_a_change_that_would_have_no_effect_or_no_sense_is_refused(underlying, inputs, cause):
    with pytest.raises(ValueError, match=cause):
        close_of(keys_of(DEMO / "demo.toml"))[1].with_inputs(underlying, **inputs)


def test_portfolios_add_filter_and_resize():
    both, market = portfolio_of(PUT) + portfolio_of(SHARES), closebell.read_market(AS_OF, market=MARKET)
    put, shares = closebell.calculate(both, market)["positions"]["value"]
    assert shares == 200 * 50
    resized = both.with_quantities({"put": -5}).where(pl.col("quantity") < 0, book="x")
    assert closebell.calculate(resized, market)["positions"]["value"].to_list() == [-put / 2]
    with pytest.raises(ValueError, match="both portfolios have the id put"):
        both + portfolio_of(PUT)
    with pytest.raises(ValueError, match="unknown id 'pot'; did you mean 'put'"):
        both.with_quantities({"pot": 1})
    with pytest.raises(InputError, match="no positions"):
        closebell.calculate(both.where(book="z"), market)


def test_scenarios_add_unless_they_would_be_pooled(tmp_path):
    portfolio, market = close_of(keys := make_book(20, 3, 40).write(tmp_path))
    past = closebell.make_scenarios(portfolio, market, history=keys["history"], var={"window": 40})
    crash = closebell.make_scenarios(portfolio, market, stress_tests={"crash": {"spot": -0.2, "vol": 0.1}})
    both = closebell.calculate(portfolio, market, past + crash)
    assert_frame_equal(both["var"], closebell.calculate(portfolio, market, past)["var"])
    assert_frame_equal(both["stress_tests"], closebell.calculate(portfolio, market, crash)["stress_tests"])
    with pytest.raises(ValueError, match=r"both have the scenarios of VaR.*var=False"):
        past + past


def test_a_dated_stress_test_is_added_without_a_second_var():
    shares, market, closes = portfolio_of(SHARES), market_in("USD"), make_book(1, 1, 30).history.rename({"S0": "B"})
    (start, first), (end, last) = closes.select("date", "B")[[5, 15]].rows()
    past = closebell.make_scenarios(shares, market, history=closes, var={"window": 30})
    dated = closebell.make_scenarios(
        shares, market, history=closes, var=False, stress_tests={"then": {"from": start, "to": end}}
    )
    assert len(dated) == 1
    assert closebell.calculate(shares, market, past + dated)["stress_tests"]["pnl"][0] == pytest.approx(
        10_000 * (last / first - 1)
    )


def test_a_position_that_the_scenarios_were_not_made_for_is_missing_and_not_riskless(tmp_path):
    closes = make_book(1, 2, 30).history.rename({"S0": "A", "S1": "B"})
    market, shares = closebell.read_market(AS_OF, market=MARKET), portfolio_of(SHARES)
    vols = closes.select("date", close=pl.col("B") / 5)
    scenarios = closebell.make_scenarios(shares, market, history=closes, vol_history={"*": vols}, var={"window": 30})
    for added in (PUT, PUT | {"underlying": "B"}):  # with no history of its spot, and with none of its volatility
        result = closebell.calculate(shares + portfolio_of(added), market, scenarios)
        assert result["var"].filter(book="x").select("var", "missing").unique().rows() == [(None, 1)]
        assert not result.complete


def test_swaps_and_bonds_are_missing_from_histories_that_have_no_rates():
    keys = keys_of(EXAMPLES / "rates" / "risk.toml")
    portfolio, market = close_of(keys)
    on_spots = portfolio.where(pl.col("maturity").is_null())
    tests = {"past": {"from": "2024-02-01", "to": "2024-03-01"}, "rates": {"rate": 0.01}, "spots": {"spot": -0.1}}
    scenarios = closebell.make_scenarios(
        on_spots, market, history=keys["history"], var={"window": 20}, stress_tests=tests
    )
    result, in_rates = closebell.calculate(portfolio, market, scenarios), len(portfolio) - len(on_spots)
    assert result["var"].filter(book="")["missing"].to_list() == [in_rates] * 2
    assert result["stress_tests"].filter(book="")["missing"].to_list() == [in_rates, 0, 0]
    assert not result.complete
    assert "VaR leaves out bonds and swaps: it has no history of rates" in result.warnings
    assert not any("never move" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("read_for", "held", "cause"),
    [
        ([SHARES], PUT, "options on A"),
        ([SHARES], PUT | {"underlying": "B"}, "options on B"),
        (None, SHARES | {"currency": "EUR"}, "B in EUR"),
        (None, PUT | {"dividends": "2024-06-03:2"}, "the dividends 2024-06-03:2 of A"),
    ],
)
def test_a_market_that_was_read_for_less_is_refused(read_for, held, cause):
    keys = {"market": MARKET, "currency": "USD", "fx": {"EURUSD": 1.1}}
    market = closebell.read_market(AS_OF, read_for and portfolio_of(*read_for), **keys)
    with pytest.raises(InputError, match=f"the portfolio has {cause}, which this market was not read for"):
        closebell.calculate(portfolio_of(held), market)
    assert closebell.calculate(portfolio_of(held), closebell.read_market(AS_OF, portfolio_of(held), **keys)).complete


def test_a_measure_brings_those_that_it_needs_and_no_others():
    portfolio, market = portfolio_of(PUT, SHARES), closebell.read_market(AS_OF, market=MARKET)
    assert list(closebell.calculate(portfolio, market, measures=[]).tables) == ["positions", "chains", "forwards"]
    result = closebell.calculate(
        portfolio, market, measures=[measures.Limits({"measure": "value", "book": "y", "max": 1})]
    )
    assert result["limits"].select("status", "value").rows() == [("breach", 10_000)]
    with pytest.raises(KeyError, match="no table 'explain'"):
        result["explain"]


def test_values_are_compared_across_markets():
    portfolio, market = portfolio_of(PUT), closebell.read_market(AS_OF, market=MARKET)
    compared = measures.ModelRisk({"calm": market, "wild": market.with_inputs("A", sigma=0.4)})
    low, high = (1000 * quantlib_pricer(PUT | {"r": 0.05, "q": 0.01, "sigma": one})(100) for one in (0.2, 0.4))
    whole = closebell.calculate(portfolio, market, measures=[compared])["model_risk"].row(0, named=True)
    assert (whole["range"], whole["high_model"]) == (pytest.approx(high - low), "wild")


def test_filtered_var_takes_the_states_of_an_estimate(tmp_path):
    keys = make_book(6, 1, 300).write(tmp_path)
    estimate = closebell.run({"kind": "estimate", "model": "log_variance", "history": keys["history"], "starts": 1})
    portfolio, market = close_of(keys)
    var = {"window": 100, "method": "filtered"}
    scenarios = closebell.make_scenarios(portfolio, market, history=keys["history"], var=var, states=estimate["states"])
    results = closebell.run(keys | {"var": var | {"estimate": estimate.job.id}})
    assert_frame_equal(closebell.calculate(portfolio, market, scenarios)["var"], results["var"], check_exact=True)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p, m: closebell.read_market(AS_OF, market=MARKET, models={"A": "heston"}), "unknown key 'models'"),
        (lambda p, m: closebell.read_market("15/03/2024", market=MARKET), "not a date like 2024-03-15"),
        (lambda p, m: closebell.read_market(AS_OF), "needs a market file, or quotes"),
        (lambda p, m: closebell.read_market(AS_OF, rate_model={"model": "hull_white", "fit": "1"}), "needs the ledger"),
        (lambda p, m: closebell.make_scenarios(p, m, stress={"spot": -10}), "a fall of 10% is -0.1"),
        (lambda p, m: closebell.make_scenarios(p, m, var={"window": 5}), "needs a history of closes"),
        (lambda p, m: closebell.make_scenarios(p, m, var={"confidence": 0.9}), "levels are given to calculate"),
        (lambda p, m: closebell.make_scenarios(p, m, var={"method": "filtered"}), "needs states="),
        (lambda p, m: closebell.calculate(p, m, accuracy="best"), "key 'accuracy'"),
        (
            lambda p, m: closebell.calculate(p, m, None, [measures.Limits({"measure": "var", "max": 1})]),
            "a limit on var",
        ),
        (lambda p, m: closebell.calculate(p, m, None, [measures.Totals(), measures.Totals()]), "Totals is among"),
        (lambda p, m: closebell.calculate(p, m, [measures.Totals()]), "name the measures, as in measures="),
        (lambda p, m: closebell.calculate(m, p), "portfolio: give what read_portfolio returns"),
        (lambda p, m: closebell.calculate(p, m, measures=[measures.Totals]), "Totals is a class; call it"),
        (lambda p, m: closebell.calculate(p, m, measures="var"), "'var' is not one of closebell.measures"),
        (lambda p, m: p.where(bok="x"), "unknown column 'bok'; did you mean 'book'"),
        (lambda p, m: p.where(expiry="June"), "expiry holds dates like 2024-03-15, and not 'June'"),
        (lambda p, m: p.where(book=1), "book holds text"),
        (lambda p, m: measures.ValueAtRisk(99), "confidence: must be a decimal between 0 and 1, not 99"),
        (lambda p, m: measures.Limits([{"measure": "vaar", "max": 1}]), "limits.measure"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(portfolio_of(PUT), closebell.read_market(AS_OF, market=MARKET))


def test_each_object_shows_itself_with_a_users_text_escaped():
    name = "<script>alert(1)</script>"
    portfolio = portfolio_of(PUT | {"id": name, "underlying": name}, SHARES | {"book": name})
    market = closebell.read_market(AS_OF, portfolio, market=MARKET)
    scenarios = closebell.make_scenarios(portfolio, market, stress_tests={name: {"spot": -0.1}})
    result = closebell.calculate(portfolio, market, scenarios)
    headlines = {
        portfolio: "Portfolio of 2 positions on 2 underlyings, in 2 books",
        market: "Market as of 2024-03-15: 1 underlying",
        scenarios: "1 scenario",
        result: "Risk of 2 positions as of 2024-03-15, INCOMPLETE",
    }
    for shown, headline in headlines.items():
        assert repr(shown).startswith(headline)
        assert headline in (page := shown._repr_html_())
        assert "<table" in page
        assert name not in page
    assert html.escape(f"there is no spot for {name}") in result._repr_html_()


def test_results_become_pandas_frames(tmp_path):
    keys = make_book(8, 2, 30).write(tmp_path, var={"window": 30})
    for result in (closebell.calculate(*as_objects(keys)), closebell.run(keys)):
        days = result.to_pandas("scenarios")
        assert (days["date"].dtype.kind, days["date"].max().date()) == ("M", AS_OF)
        assert np.array_equal(days["pnl"], result["scenarios"]["pnl"])
        assert list(result.to_pandas()["id"]) == [f"trade-{number}" for number in range(8)]
        assert "<table" in result._repr_html_()


def test_the_forwards_follow_a_changed_spot():
    portfolio, market = close_of(keys_of(DEMO / "demo.toml"))
    before = market.tables["forwards"]
    fallen = market.with_inputs("SPX", spot=1300).with_inputs("SPX", spot=0.95 * 1412.52)
    after = closebell.calculate(portfolio, fallen, measures=[])["forwards"]
    for name in ("spot", "forward"):
        assert after[name].to_list() == pytest.approx((0.95 * before[name]).to_list(), rel=1e-12)
    row = after.row(-1, named=True)
    at_the_forward = portfolio_of(
        PUT | {"underlying": "SPX", "right": "call", "strike": row["forward"], "expiry": row["expiry"]}
    )
    assert row["atm_vol"] == pytest.approx(closebell.calculate(at_the_forward, market)["positions"]["vol"].item())
    assert row["atm_vol"] > before["atm_vol"][-1]  # up the skew


@pytest.mark.parametrize("for_the_portfolio", [True, False])
def test_a_mistyped_name_gets_a_jobs_warning(for_the_portfolio):
    portfolio, limits = portfolio_of(PUT, SHARES), [{"measure": "value", "book": "xx", "max": 1}]
    keys = {"market": MARKET, "currency": "USD", "currencies": {"BB": "EUR"}, "fx": {"EURUSD": 1.1}}
    tests = {"crash": {"spot": {"AA": -0.2}, "fx": {"EUR": -0.1}}}
    market = closebell.read_market(AS_OF, portfolio if for_the_portfolio else None, **keys)
    scenarios = closebell.make_scenarios(portfolio, market, stress_tests=tests)
    assert market.warnings == ("currencies names what is not held: unknown underlying 'BB'; use A, B",)
    assert scenarios.warnings[0] == "the stress test 'crash' names what is not held: unknown underlying 'AA'; use A, B"
    result = closebell.calculate(portfolio, market, scenarios, [measures.Limits(limits)])
    assert "a limit names what is not held: unknown book 'xx'; did you mean 'x'?" in result.warnings
    job = {"kind": "risk", "as_of": AS_OF, "positions": pl.DataFrame([PUT, SHARES]), "stress_tests": tests}
    assert sorted(result.warnings) == sorted(closebell.run(job | keys | {"limits": limits}).warnings)
    assert len(result.warnings) == 4


def market_in(currency, as_of=AS_OF, **keys):
    return closebell.read_market(as_of, market=MARKET, currency=currency, fx={"EURUSD": 1.1}, **keys)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"currency": "EUR"}, "reports in EUR, and not in USD"),
        ({"currency": "USD", "as_of": "2024-03-14"}, "is as of 2024-03-14, and not 2024-03-15"),
        ({"currency": "USD", "currencies": {"A": "EUR"}}, "has A in EUR, and not in USD"),
    ],
)
def test_markets_that_differ_in_more_than_their_model_are_not_compared(other, cause):
    compared = measures.ModelRisk({"one": market_in("USD"), "other": market_in(**other)})
    with pytest.raises(InputError, match=f"the market 'other' {cause}"):
        closebell.calculate(portfolio_of(PUT), market_in("USD"), measures=[compared])


def test_scenarios_suit_no_earlier_day_and_no_other_currency():
    shares, market, closes = portfolio_of(SHARES), market_in("USD"), make_book(1, 1, 30).history.rename({"S0": "B"})
    grid = closebell.make_scenarios(shares, market, stress={"spot": -0.1})
    both = grid + closebell.make_scenarios(shares, market, history=closes, var={"window": 30})
    assert closebell.calculate(shares, market_in("USD", "2024-03-18"), both).complete
    assert closebell.calculate(shares, market_in("USD", "2024-03-14"), grid).complete
    with pytest.raises(InputError, match="run up to 2024-03-15, which is after 2024-03-14"):
        closebell.calculate(shares, market_in("USD", "2024-03-14"), both)
    with pytest.raises(InputError, match="made for a report in USD, and this one is in EUR"):
        closebell.calculate(shares, market_in("EUR"), both)
    with pytest.raises(ValueError, match="made for reports in EUR and USD"):
        both + closebell.make_scenarios(shares, market_in("EUR"), stress_tests={"fall": {"spot": -0.1}})


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        ({"book": ["x", "y"]}, ["put", "shares"]),
        ({"book": ("x", "z"), "strike": 95}, ["put"]),
        ({"expiry": "2024-09-20"}, ["put"]),
        ({"expiry": [dt.date(2024, 9, 21), None]}, ["shares"]),
        ({"maturity": "2024-09-20"}, []),
    ],
)
def test_positions_are_chosen_by_lists_and_by_dates_as_text(cells, ids):
    assert portfolio_of(PUT, SHARES).where(**cells).positions["id"].to_list() == ids


def test_limits_bring_their_own_levels_and_one_measure_needs_no_list():
    shares, market, closes = portfolio_of(SHARES), market_in("USD"), make_book(1, 1, 100).history.rename({"S0": "B"})
    scenarios = closebell.make_scenarios(shares, market, history=closes, var={"window": 100})
    prices = closes.filter(pl.col("date") <= AS_OF)["B"].to_numpy()[-101:]
    losses = np.sort(10_000 * (1 - prices[1:] / prices[:-1]))[::-1]
    limits = measures.Limits([{"measure": "var", "confidence": 0.95, "max": 1}, {"measure": "var", "max": 1}])
    for asked in (limits, [measures.Contributions(), limits]):
        figures = closebell.calculate(shares, market, scenarios, asked)["limits"].select("confidence", "value")
        assert dict(figures.rows()) == pytest.approx({0.95: losses[4], 0.99: losses[0]})


def test_a_result_shows_what_was_asked_for():
    portfolio, market = portfolio_of(PUT, SHARES), closebell.read_market(AS_OF, market=MARKET)
    shares, risen = portfolio.where(book="y"), market.with_inputs("B", spot=56.0)
    grid = closebell.make_scenarios(shares, market, stress={"spot": [-0.25, 0.5], "vol": [0, 0.1]})
    asked = {
        "Explained change": (measures.Explain(shares, market), "1200.0"),
        "Stress grid": (measures.Stresses(), "-2800.0"),
        "Model risk": (measures.ModelRisk({"low": market, "high": risen}), "11200.0"),
        "positions": (measures.Positions(), "11200.0"),
    }
    for title, (measure, figure) in asked.items():
        assert figure in repr(closebell.calculate(shares, risen, grid, measure)).partition(f"\n{title}\n")[2]
    assert "object at" not in repr(measures.usual())
