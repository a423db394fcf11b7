"""The forwards of a quoted underlying whose spot is changed."""

import numpy as np
import polars as pl

from pricing.market.surface import Smile
from riskengine.market.tables import CHAIN_RATES, FORWARDS, SMILES
from riskengine.tables import Tables


def forwards_at(tables: Tables, underlying: str, spot: float) -> pl.DataFrame:
    """A market's forwards with one underlying at another spot, at the same carry, dividends and strikes' volatility."""
    rows = tables[FORWARDS.name].to_dicts()
    for row in (row for row in rows if row["underlying"] == underlying):
        smiles = tables[SMILES.name].filter(underlying=underlying, root=row["root"], t=row["t"])
        root, t, carry, *knots = smiles.select(Smile._fields).row(0)
        growth, quoted_at = np.exp(carry * t), tables[CHAIN_RATES.name].filter(underlying=underlying)["spot"][0]
        forward = row["forward"] + (spot - row["spot"]) * growth
        row.update(spot=spot, forward=forward, atm_vol=None)
        if forward > 0:
            variance = Smile(root, t, carry, *map(np.array, knots)).variance(1, np.log([forward / quoted_at / growth]))
            row["atm_vol"] = np.sqrt(variance[0] / t)
    return pl.DataFrame(rows, FORWARDS.schema)
