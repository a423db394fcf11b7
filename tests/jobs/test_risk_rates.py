"""Bonds, swaps and options on rates in risk jobs, against QuantLib."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import closebell
from closebell.errors import InputError
from riskengine.measures.explain import PARTS
from tests.rates import AS_OF, DAYS, QUOTES, QuantLibDesk, as_ql, curve_history, swap_book

HISTORY = curve_history(260)
EXAMPLE = Path(__file__).parents[2] / "examples" / "rates" / "risk.toml"
DAY = dt.date.fromisoformat
SWAP = {"instrument": "swap", "right": "payer", "rate": 0.04, "start": DAY("2023-08-07"), "maturity": DAY("2031-08-07")}
CAP = {"instrument": "cap", "rate": 0.045, "start": DAY("2023-11-07"), "maturity": DAY("2029-11-07")}
SWAPTION = SWAP | {"instrument": "swaption", "expiry": DAY("2026-03-16"), "start": None, "maturity": DAY("2036-03-18")}
BOND = {"instrument": "coupon_bond", "rate": 0.035, "maturity": DAY("2033-02-28")}
HULL_WHITE = {"model": "hull_white", "kappa": 0.04, "sigma": 0.011}


@pytest.fixture
def desk():
    with ql.SavedSettings():
        yield (desk := QuantLibDesk(HISTORY))
        desk.curve.linkTo(ql.FlatForward(as_ql(AS_OF), 0.0, ql.Actual365Fixed()))  # its models follow the global date


def job(*rows, **keys):
    positions = pl.DataFrame([{"id": f"P{at}", "quantity": 1.0} | row for at, row in enumerate(rows)])
    usual = {"positions": positions, "curve": HISTORY, "fixings": HISTORY, "conventions": {"market": "usd_libor"}}
    return {key: one for key, one in ({"kind": "risk", "as_of": AS_OF} | usual | keys).items() if one is not None}


def positions(*rows, **keys):
    return closebell.run(job(*rows, **keys))["positions"].to_dicts()


def as_swap(desk, row, **changes):
    return desk.swap(**{key: (row | changes)[key] for key in ("right", "rate", "start", "maturity")})


def test_a_book_of_swaps_in_every_scenario_and_by_every_quote(desk):
    book = swap_book(150).with_columns(spread=0.0015)
    stresses = {"up": {"rate": 0.01}, "steeper": {"curve": {"2Y": -0.005, "10Y": 0.003}}}
    results = closebell.run(job(positions=book, rate_history=HISTORY, var={"window": 20}, stress_tests=stresses))
    swaps = [desk.swap(**row) for row in book.drop("id", "book", "instrument").to_dicts()]
    values = [swap.NPV() for swap in swaps]
    assert results["positions"]["value"].to_list() == pytest.approx(values, abs=0.01)
    assert results["positions"]["par_rate"].to_list() == pytest.approx([swap.fairRate() for swap in swaps], abs=1e-10)

    def changes(shifts):
        desk.move(shifts)
        return np.array([swap.NPV() for swap in swaps]) - values

    days = np.array([changes(shifts) for shifts in np.diff(desk.levels, axis=0)[-20:]])
    assert results["scenarios"].filter(book="")["pnl"].to_list() == pytest.approx(days.sum(axis=1), abs=0.1)
    shares = results["contributions"].filter(confidence=0.99).join(book, on="id", maintain_order="right")
    assert shares["es"].to_list() == pytest.approx(-days[days.sum(axis=1).argmin()], abs=0.01)
    twist = np.interp([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30], [2, 10], [-0.005, 0.003])
    expected = [changes(0.01).sum(), changes(twist).sum()]
    assert results["stress_tests"].filter(book="")["pnl"].to_list() == pytest.approx(expected, abs=0.1)
    by_quote = np.array([changes(unit) - changes(-unit) for unit in np.eye(len(QUOTES)) * 5e-5])
    dv01 = results["dv01"]
    assert dv01.filter(book="")["tenor"].to_list() == list(QUOTES)
    assert dv01.filter(book="")["dv01"].to_list() == pytest.approx(by_quote.sum(axis=1), abs=0.1)
    assert dv01.filter(book="B3")["dv01"].to_list() == pytest.approx(
        by_quote[:, book["book"] == "B3"].sum(axis=1), abs=0.1
    )
    assert results["positions"]["dv01"].to_list() == pytest.approx(by_quote.sum(axis=0), abs=0.01)


def test_a_quoted_swap_is_worth_nothing_and_feels_its_own_quote_alone():
    row = SWAP | {"rate": QUOTES["7Y"], "start": DAY("2024-03-19"), "maturity": DAY("2031-03-19")}
    results = closebell.run(job(row, fixings=None, conventions={"market": "usd_libor", "interpolation": "not_a_knot"}))
    assert results["positions"]["value"][0] == pytest.approx(0, abs=1e-14)
    assert results["dv01"].filter(pl.col("dv01").abs() > 1e-13)["tenor"].to_list() == ["7Y"]


def test_bonds(desk):
    thirty = BOND | {"start": DAY("2024-01-10"), "maturity": DAY("2030-06-15"), "frequency": 1, "day_count": "30/360"}
    ours = positions(BOND, thirty, {"instrument": "zero_bond", "maturity": DAY("2029-05-01")})
    for row, start, tenor, day_count in [
        (ours[0], DAY("2023-02-28"), "6M", ql.ActualActual(ql.ActualActual.ISMA)),
        (ours[1], thirty["start"], "1Y", ql.Thirty360(ql.Thirty360.BondBasis)),
    ]:
        ends, rule = (as_ql(start), as_ql(row["maturity"])), ql.DateGeneration.Backward
        schedule = ql.Schedule(*ends, ql.Period(tenor), ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, rule, True)
        bond = ql.FixedRateBond(0, 1, schedule, [0.035], day_count, ql.Following, 100, ends[0], DAYS)
        bond.setPricingEngine(ql.DiscountingBondEngine(desk.curve))
        assert (row["price"], row["accrued_interest"]) == pytest.approx(
            (bond.NPV(), bond.accruedAmount() / 100), abs=1e-11
        )
    zero, t = ours[2], (DAY("2029-05-01") - AS_OF).days / 365
    assert zero["price"] == pytest.approx(desk.curve.discount(t), abs=1e-12)
    assert zero["rho"] == pytest.approx(-0.01 * t * zero["price"])
    assert zero["theta"] == pytest.approx(desk.curve.discount(t - 1 / 365) - zero["price"])


def test_an_overnight_swap_compounds_its_past_rates():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = as_ql(AS_OF)
        index = ql.Sofr(curve := ql.YieldTermStructureHandle(ql.FlatForward(as_ql(AS_OF), 0.04, ql.Actual365Fixed())))
        index.clearFixings()
        past = HISTORY.filter(pl.col("date") < AS_OF, tenor="1M").select("date", SOFR=pl.col("rate") * 100)
        past = past.filter(pl.Series([index.isValidFixingDate(as_ql(day)) for day in past["date"]]))
        for day, rate in past.rows():
            index.addFixing(as_ql(day), rate / 100)
        theirs = ql.MakeOIS(
            ql.Period("8Y"), index, 0.04, effectiveDate=as_ql(SWAP["start"]), discountingTermStructure=curve
        )
        expected = theirs.NPV()
    keys = {"curve": pl.DataFrame({"tenor": ["1Y"], "zero_rate": [0.04]}), "conventions": {"market": "usd_sofr"}}
    assert positions(SWAP | {"instrument": "ois"}, fixings=past, **keys)[0]["value"] == pytest.approx(
        expected, abs=1e-12
    )
    gap = past.filter(pl.col("date") != DAY("2023-12-05"))
    assert (
        "overnight rates since 2023-08-07" in positions(SWAP | {"instrument": "ois"}, fixings=gap, **keys)[0]["error"]
    )


VOLS = ({"black_vol": 0.3}, {"normal_vol": 0.0105}, {})


def engines(desk, black, normal):
    black_vol, normal_vol = (ql.QuoteHandle(ql.SimpleQuote(vol)) for vol in (0.3, 0.0105))
    return black(desk.curve, black_vol, ql.Actual365Fixed()), normal(desk.curve, normal_vol)


@pytest.mark.parametrize(("kind", "on_bonds"), [(ql.Cap, ql.Option.Put), (ql.Floor, ql.Option.Call)])
def test_caps_and_floors(desk, kind, on_bonds):
    leg = ql.IborLeg([1], desk.schedule(CAP["start"], CAP["maturity"], "3M"), desk.index)
    theirs = kind(leg, [CAP["rate"]])
    *quoted, modelled = positions(*(CAP | vol | {"instrument": kind.__name__} for vol in VOLS), rate_model=HULL_WHITE)
    for row, engine in zip(quoted, engines(desk, ql.BlackCapFloorEngine, ql.BachelierCapFloorEngine), strict=True):
        theirs.setPricingEngine(engine)
        assert row["price"] == pytest.approx(theirs.NPV(), abs=1e-10)
        assert row["vega"] == pytest.approx(theirs.vega() / 100, rel=1e-6)
    # QuantLib's Hull-White engine lets each caplet run to its start, two days past its fixing.
    expected = 0
    for coupon in map(ql.as_floating_rate_coupon, leg[1:]):
        days = coupon.fixingDate(), coupon.accrualStartDate(), coupon.date()
        fixed, start, end = (desk.curve.timeFromReference(day) for day in days)
        variance, face = -np.expm1(-0.08 * max(fixed, 0)) / 0.08, 1 + CAP["rate"] * coupon.accrualPeriod()
        deviation = 0.011 * variance**0.5 * (np.exp(-0.04 * (start - fixed)) - np.exp(-0.04 * (end - fixed))) / 0.04
        lent = desk.curve.discount(end) * (1 + coupon.amount())
        expected += ql.blackFormula(on_bonds, lent, face * desk.curve.discount(end), deviation)
    assert modelled["price"] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("right", ["payer", "receiver"])
def test_swaptions(desk, right):
    swap = as_swap(desk, SWAPTION, right=right, start=DAY("2026-03-18"))
    theirs = ql.Swaption(swap, ql.EuropeanExercise(as_ql(SWAPTION["expiry"])))
    ours = positions(*(SWAPTION | vol | {"right": right} for vol in VOLS), rate_model=HULL_WHITE)
    modelled = ql.JamshidianSwaptionEngine(ql.HullWhite(desk.curve, 0.04, 0.011))
    for row, engine in zip(
        ours, [*engines(desk, ql.BlackSwaptionEngine, ql.BachelierSwaptionEngine), modelled], strict=True
    ):
        theirs.setPricingEngine(engine)
        assert (row["price"], row["par_rate"]) == pytest.approx((theirs.NPV(), swap.fairRate()), abs=1e-8)


def test_options_on_bonds(desk):
    option = {"instrument": "bond_option", "expiry": DAY("2026-04-15"), "maturity": DAY("2033-02-28")}
    rows = [
        option | {"right": "call", "strike": 0.76},
        *(option | {"right": right, "strike": 0.97, "rate": 0.035} for right in ("call", "put")),
    ]
    zero, call, put = positions(*rows, rate_model=HULL_WHITE)
    expiry, maturity = ((option[key] - AS_OF).days / 365 for key in ("expiry", "maturity"))
    expected = ql.HullWhite(desk.curve, 0.04, 0.011).discountBondOption(ql.Option.Call, 0.76, expiry, maturity)
    assert zero["price"] == pytest.approx(expected, abs=1e-10)
    (forward,) = positions(BOND | {"start": DAY("2026-02-28")})
    paid = (0.97 + 0.0175 * 46 / 184) * desk.curve.discount(expiry)
    assert call["price"] - put["price"] == pytest.approx(forward["price"] - paid, abs=1e-10)


def test_a_market_file_may_give_the_model_and_so_the_curve():
    model = {"underlying": "USD", "model": "cir", "r0": 0.0309, "kappa": 0.0912, "theta": 0.0589, "sigma": 0.043}
    bond = {"underlying": "USD", "instrument": "zero_bond", "maturity": AS_OF + dt.timedelta(1095)}
    option = bond | {"instrument": "bond_option", "right": "put", "strike": 0.93, "expiry": AS_OF + dt.timedelta(365)}
    keys = {"curve": None, "conventions": None}
    theirs = ql.CoxIngersollRoss(0.0309, 0.0589, 0.0912, 0.043)
    expected = [theirs.discount(3), theirs.discountBondOption(ql.Option.Put, 0.93, 1, 3)]
    ours = positions(bond, option, market=pl.DataFrame([model]), **keys)
    assert [row["price"] for row in ours] == pytest.approx(expected, abs=1e-7)
    (flat,) = positions(bond, market=pl.DataFrame({"underlying": ["USD"], "r": 0.03}), **keys)
    assert flat["price"] == pytest.approx(np.exp(-0.09))


def test_vasicek_on_the_markets_curve_is_hull_white():
    rows, vasicek = (SWAPTION, CAP), HULL_WHITE | {"model": "vasicek", "r0": 0.01, "theta": 0.08}
    shifted, fitted = (closebell.run(job(*rows, rate_model=model))["positions"] for model in (vasicek, HULL_WHITE))
    for name in ("price", "dv01", "vega"):
        assert shifted[name].to_list() == pytest.approx(fitted[name].to_list(), rel=1e-6)


def test_an_affine_model_of_one_factor_is_hull_white_too():
    affine = {"model": "affine", "a_r": 0.04, "b_r1": 1, "b_gamma1": 0, "x1": 0, "kappa11": 0.04, "sigma11": 0.011}
    (shifted,), (fitted,) = (positions(SWAPTION, rate_model=model) for model in (affine, HULL_WHITE))
    assert [shifted["price"], shifted["vega"]] == pytest.approx([fitted["price"], fitted["vega"]], rel=1e-5)


def test_tonights_risk_prices_from_a_calibration():
    quotes = pl.DataFrame({"expiry": "2Y", "tenor": ["2Y", "10Y"], "normal_vol": [0.0105, 0.009]})
    keys = {key: job(SWAP)[key] for key in ("as_of", "curve", "conventions")}
    fit = closebell.run(keys | {"kind": "calibrate", "models": "hull_white", "rate_options": quotes, "starts": 1})
    option = SWAPTION | {"rate": 0.039}
    modelled, quoted = positions(
        option, option | {"normal_vol": 0.009}, rate_model={"model": "hull_white", "fit": fit.job.id}
    )
    assert modelled["price"] == pytest.approx(quoted["price"], rel=1e-3)


def test_a_stress_of_volatility_is_the_price_at_that_volatility():
    rows = [SWAPTION | {"normal_vol": 0.01, "book": "quoted"}, SWAPTION | {"book": "modelled"}]
    stressed = closebell.run(job(*rows, rate_model=HULL_WHITE, stress_tests={"wild": {"rate_vol": 0.5}}))
    later = positions(rows[0] | {"normal_vol": 0.015}, rows[1], rate_model=HULL_WHITE | {"sigma": 0.0165})
    pnl = dict(stressed["stress_tests"].select("book", "pnl").rows())
    for before, after in zip(stressed["positions"].to_dicts(), later, strict=True):
        assert pnl[before["book"]] == pytest.approx(after["value"] - before["value"])


def test_volatilities_come_from_the_quotes_around():
    quotes = [("swaption", "1Y", "10Y", None, 0.01), ("swaption", "3Y", "5Y", None, 0.02)]
    quotes += [("cap", None, "10Y", 0.04, 0.008), ("cap", None, "10Y", 0.06, 0.012)]
    file = pl.DataFrame(quotes, ("instrument", "expiry", "tenor", "strike", "normal_vol"), orient="row")
    rows = positions(SWAPTION, CAP, CAP | {"black_vol": 0.2}, rate_options=file)
    assert [row["vol"] for row in rows] == pytest.approx([0.01 + 0.01 * (731 / 365 - 1) / 2, 0.009, 0.2])


@pytest.mark.slow
def test_a_quote_at_the_money_stands_at_its_forward():
    forward = positions(SWAPTION | {"normal_vol": 0.01})[0]["par_rate"]
    file = pl.DataFrame(
        {"expiry": "2Y", "tenor": "10Y", "strike": [0.02, None, 0.06], "normal_vol": [0.013, 0.009, 0.014]}
    )
    assert positions(SWAPTION | {"rate": forward}, rate_options=file)[0]["vol"] == pytest.approx(0.009, abs=1e-6)


def test_a_maturity_may_be_booked_as_it_rolls():
    saturday, monday = ({"start": DAY("2023-09-18"), "maturity": DAY(day)} for day in ("2027-09-18", "2027-09-20"))
    first, second = positions(SWAP | saturday, SWAP | monday)
    assert first["value"] == second["value"]


def test_a_stress_that_makes_no_curve_is_missing_alone_and_dv01_has_limits():
    tests = {"absurd": {"curve": {"20Y": 0.0, "30Y": 0.05}}, "up": {"rate": 0.01}}
    results = closebell.run(job(SWAP, stress_tests=tests, limits=[{"measure": "dv01", "size": 1e-4}]))
    assert results["stress_tests"]["missing"].to_list() == [1, 0]
    assert results.warnings == ["the stress test 'absurd' leaves out the rates: its quotes make no curve"]
    assert [row["value"] for row in results.summary["breaches"]] == pytest.approx([results["positions"]["dv01"][0]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "keys", "remark"),
    [
        (SWAP, {"curve": HISTORY.filter(kind="deposit")}, "the curve ends on 2024-09-19"),
        (SWAP, {"rate_history": HISTORY.filter(kind="deposit"), "var": {"window": 9}}, "longest tenor is 0.5 years"),
        (SWAP, {"fixings": HISTORY.tail(24)}, "it lacks the 3M rate of 2024-02-05"),
        (SWAP | {"amortising": "yes"}, {}, "'yes' is not used, though it may bear on the value"),
    ],
)
def test_what_is_doubtful_is_remarked_on(row, keys, remark):
    assert remark in " ".join(closebell.run(job(row, **keys)).warnings)


def test_a_book_that_has_matured_has_no_risk():
    results = closebell.run(job(SWAP | {"maturity": DAY("2024-02-07")}, rate_history=HISTORY, var={"window": 9}))
    assert results["var"]["var"].to_list() == [0, 0]


def test_the_change_over_a_coupon_is_explained():
    friday = DAY("2024-03-08")
    paying = SWAP | {"start": DAY("2023-09-11"), "maturity": DAY("2031-09-11")}
    rows = [paying, BOND | {"maturity": DAY("2033-03-11")}, SWAPTION | {"normal_vol": 0.01}]
    rows.append(BOND | {"maturity": DAY("2024-03-11")})
    before = closebell.run(job(*rows, as_of=friday))
    rows[2] |= {"normal_vol": 0.0102}
    after = closebell.run(job(*rows, as_of=friday + dt.timedelta(3), previous=before.job.id))
    swap, bond, swaption, matured = explain = after["explain"].to_dicts()
    assert [row["total"] for row in explain] == pytest.approx(
        (after["positions"]["value"] - before["positions"]["value"]).to_list()
    )
    assert [sum(row[part] for part in PARTS) for row in explain] == pytest.approx([row["total"] for row in explain])
    fixing = HISTORY.filter(date=DAY("2023-12-07"), tenor="3M")["rate"].item()
    assert [swap["trades"], bond["trades"], matured["trades"]] == pytest.approx(
        [0.02 - fixing * 91 / 360, -0.0175, -1.0175]
    )
    assert matured["change"] == "expired"
    assert swaption["vega"] == pytest.approx(before["positions"]["vega"][2] * 0.02, rel=0.01)
    for row in (swap, bond, swaption):
        assert abs(row["residual"]) < 0.02 * abs(row["rho"])


def test_options_and_swaps_share_books_scenarios_and_dv01(tmp_path):
    results = closebell.run(EXAMPLE)
    held, scenarios = results["positions"], results["scenarios"]
    assert results.complete
    by_book = scenarios.filter(pl.col("book") != "").group_by("date", maintain_order=True).agg(pl.col("pnl").sum())
    assert by_book["pnl"].to_list() == pytest.approx(scenarios.filter(book="")["pnl"].to_list())
    assert results["contributions"].filter(confidence=0.99)["es"].sum() == pytest.approx(
        results.summary["var"][1]["es"]
    )
    assert results["rho_tenors"].filter(book="", currency="")["rho"].sum() == pytest.approx(held["rho"].sum())
    # Par rates compound, and count 360 days, so a basis point of them is not quite one of zero rates.
    options = results["dv01"].filter(book="equity")["dv01"].sum()
    assert options == pytest.approx(held.filter(book="equity")["rho"].sum() / 100, rel=0.03)
    assert "DV01 by quote" in results.write(tmp_path / "out").read_text(encoding="utf-8")


def test_each_currency_has_its_own_curve_and_history():
    euro = HISTORY.with_columns(pl.col("rate") - 0.05)
    keys = {"currency": "USD", "fx": {"EURUSD": 1.1}, "curve": {"USD": HISTORY, "EUR": euro}, "var": {"window": 50}}
    keys |= {"conventions": {"USD": {"market": "usd_libor"}, "EUR": {"market": "eur"}}, "rate_history": HISTORY}
    keys |= {"stress_tests": {"euro": {"fx": {"EUR": 0.1}}}}
    rows = [BOND | {"underlying": name, "book": name} for name in ("USD", "EURIBOR6M", "SONIA")]
    results = closebell.run(job(*rows, **keys))
    (alone,) = positions(BOND, curve=euro, conventions={"market": "eur"})
    assert results["positions"]["value"][1] == pytest.approx(1.1 * alone["value"])
    assert results["positions"]["status"].to_list() == ["ok", "ok", "failed"]
    assert results["var"].filter(book="")["missing"].to_list() == [2, 2]
    assert results["stress_tests"].filter(book="")["pnl"].item() == pytest.approx(0.11 * alone["value"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "keys", "cause"),
    [
        (SWAP, {"fixings": None}, "fixed on 2024-02-05: fill the column fixing"),
        (
            SWAP | {"start": DAY("2023-12-18"), "maturity": DAY("2025-12-18"), "fixing": 0.05},
            {"fixings": None},
            "next_fixing",
        ),
        (CAP, {}, "there is no volatility"),
        (SWAPTION | {"black_vol": 0.2}, {"curve": HISTORY.with_columns(pl.col("rate") - 0.06)}, "not above zero"),
        (SWAPTION | {"instrument": "bond_option", "right": "put", "strike": 1.0}, {}, "needs a rate_model"),
    ],
)
def test_a_position_fails_alone(row, keys, cause):
    failed, other = positions(row, BOND, **keys)
    assert cause in failed["error"]
    assert (failed["value"], failed["dv01"], other["status"]) == (None, None, "ok")


def test_the_last_day_and_after(desk):
    expiring = SWAPTION | {"expiry": AS_OF, "rate": 0.03, "maturity": DAY("2034-03-19")}
    rows = positions(expiring, expiring | {"expiry": AS_OF - dt.timedelta(1)}, SWAP | {"maturity": AS_OF})
    assert rows[0]["value"] == pytest.approx(as_swap(desk, expiring, start=DAY("2024-03-19")).NPV())
    assert [(row["status"], row["value"]) for row in rows[1:]] == [("expired", 0)] * 2


@pytest.mark.parametrize(
    ("row", "keys", "cause"),
    [
        (SWAP | {"rate": 4.0}, {}, "row 2, column 'rate': '4.0' is too large for a decimal"),
        (SWAP | {"right": "call"}, {}, "column 'right': this needs the side of its fixed leg"),
        (SWAP | {"frequency": 5}, {}, "column 'frequency': '5' is not the payments in a year"),
        (SWAP | {"day_count": "act/366"}, {}, "'act/366' is none of"),
        (SWAP | {"start": DAY("2040-01-01")}, {}, "column 'start': .* is not before the maturity"),
        (SWAP | {"strike": 0.05}, {}, "is not the row's rate"),
        (SWAP | {"instrument": "swaption"}, {}, "needs a column 'expiry'"),
        (SWAPTION | {"start": DAY("2025-01-01")}, {}, "is before the expiry"),
        (CAP | {"normal_vol": 95.0}, {}, "too large for a decimal"),
        (CAP | {"right": "put"}, {}, "is no side of a cap"),
        (SWAPTION | {"style": "bermudan"}, {}, "only European options"),
        (CAP | {"normal_vol (%)": 95.0}, {}, "too large in the unit of its column"),
        (SWAP, {"curve": None}, "need a curve"),
        (SWAP, {"var": {"window": 100}}, "needs a history of rates"),
        (SWAP, {"rate_history": HISTORY}, "key 'rate_history': a window of 500"),
        (SWAP, {"conventions": {"calendar": "londn"}}, "key 'conventions.calendar': .*did you mean 'london'"),
        (SWAP, {"rate_model": {"model": "vasicec"}}, "did you mean 'vasicek'"),
        (SWAP, {"rate_model": {"model": "hull_white", "sigma": 0.01}}, "key 'rate_model.kappa'"),
        (SWAP, {"stress_tests": {"a": {"curve": {"11Y": 0.01}}}}, "must be one of the tenors"),
        (SWAP, {"curve": HISTORY.tail(12).with_columns(pl.col("rate").replace(0.0404, 0.2404))}, "row 10: .*10Y swap"),
    ],
)
def test_bad_input_is_refused(row, keys, cause):
    with pytest.raises(InputError, match=cause):
        closebell.run(job(row, **keys))


@pytest.mark.slow
def test_a_desks_own_spelling_gives_the_same_values(write):
    header = "Type,Pay/Rec,Notional,Fixed Rate (%),Effective Date,Maturity Date,Freq,Day Count,Fixing,spread_bp"
    rows = [
        'IRS,Pay,"1,000,000",4,07-Aug-2023,07-Aug-2031,Semi-annual,30/360,5.3%,25',
        "Bond,,2000000,3.5,,28-Feb-2033,,,,",
    ]
    ours = positions(positions=write("desk.csv", header, *rows), fixings=None)
    plain = positions(SWAP | {"quantity": 1e6, "fixing": 0.053, "spread": 0.0025}, BOND | {"quantity": 2e6})
    assert [row["value"] for row in ours] == [row["value"] for row in plain]
    assert [row["id"] for row in ours] == ["rates swap 2031-08-07 0.04 payer", "rates coupon_bond 2033-02-28 0.035"]
