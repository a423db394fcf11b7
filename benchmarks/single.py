"""One contract at a time, where checking the inputs and Python's own cost outweigh the arithmetic."""

from collections.abc import Iterator

import numpy as np

import closebell
from benchmarks.kernels import Peer, timed
from benchmarks.table import Row
from pricing.batch import Batch
from pricing.rates.bootstrap import Bootstrap
from pricing.rates.conventions import MARKETS
from pricing.rates.pillars import Quote
from tests.rates import AS_OF, QUOTES, QuantLibDesk, curve_history

PUT = {"strike": 100, "t": 1, "r": 0.04, "q": 0.01, "sigma": 0.25}
SPOTS = np.linspace(90, 110, 200)


def one_option(instrument: str) -> Row:
    def prices() -> list[np.ndarray]:
        return [closebell.price(instrument=instrument, right="put", spot=one, accuracy="fast", **PUT) for one in SPOTS]

    ours, found = timed(prices, len(SPOTS), 5)
    theirs, expected = timed(Peer("fast").pricer(Batch.of(sign=-1, spot=SPOTS, **PUT), instrument), len(SPOTS), 5)
    return Row(f"One {instrument.title()} put a call", ours, theirs, f"Within {np.abs(found - expected).max():.0e}")


def one_curve() -> Row:
    quotes = [Quote(tenor, rate, "deposit" if "M" in tenor else "swap") for tenor, rate in QUOTES.items()]
    desk, shifts = QuantLibDesk(curve_history(0)), iter([1e-4, 0] * 5)
    ours, curve = timed(Bootstrap(AS_OF, quotes, MARKETS["usd_libor"]).curve, 1, 10)
    theirs, expected = timed(lambda: desk.move(next(shifts)) or desk.curve.discount(25.0), 1, 10)
    return Row(
        "One curve rebuilt from 12 quotes", ours, theirs, f"Within {abs(curve.discount(np.array(25.0)) - expected):.0e}"
    )


def rows() -> Iterator[Row]:
    yield from map(one_option, ("european", "american"))
    yield one_curve()
