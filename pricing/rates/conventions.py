"""How a market dates and counts its deposits, futures and swaps, and how its curve is drawn between them."""

from typing import NamedTuple

from pricing.rates.dates import Dates, calendar
from pricing.rates.splines import Kind, Spline

FREQUENCIES = (1, 2, 3, 4, 6, 12)


class Conventions(NamedTuple):
    calendar: str = "none"
    spot_lag: int = 0  # business days from a trade, or a fixing, to its start
    fixing_calendar: str = ""  # whose days those before a fixing are, if it is another
    roll: str = "modified_following"
    money_day_count: str = "act/360"  # of deposits, futures, floating legs and overnight-index swaps
    fixed_day_count: str = "30/360"
    fixed_frequency: int = 2  # payments a year
    float_frequency: int = 4
    thirty_day_months: bool = False  # whether a deposit's month is 30 days
    futures_volatility: float = 0.0  # Hull and White's sigma and kappa, for the convexity of futures
    futures_reversion: float = 0.0
    interpolation: Kind = "log_linear"
    tension: float = 0.0
    bias: float = 0.0
    continuity: float = 0.0

    @property
    def spline(self) -> Spline:
        return Spline(self.interpolation, self.tension, self.bias, self.continuity)

    def fixing_dates(self, starts: Dates) -> Dates:
        return calendar(self.fixing_calendar or self.calendar).later(starts, -self.spot_lag)


MARKETS = {
    "plain": Conventions(),
    "usd_libor": Conventions("new_york+london", 2, "london"),
    "usd_sofr": Conventions("sofr", 2, fixed_day_count="act/360", fixed_frequency=1, float_frequency=1),
    "eur": Conventions("target", 2, fixed_day_count="30e/360", fixed_frequency=1, float_frequency=2),
    "gbp": Conventions(
        "london", money_day_count="act/365", fixed_day_count="act/365", fixed_frequency=1, float_frequency=1
    ),
}
