"""The no-arbitrage bounds, which a grid keeps only to its tolerance."""

import numpy as np

from pricing.instruments import has, pays_dividends
from pricing.kernels.jit import Matrix
from pricing.methods.grids.claims import Claims
from pricing.schedules import CURVES


def within_bounds(claims: Claims, spots: Matrix, values: Matrix, slack: float) -> Matrix:
    """A value outside them is moved to the nearer, or is NaN if that takes over this share of what is exchanged."""
    batch, model, instrument = claims.batch, claims.model, claims.instrument
    sign, _, strike, t, r, q = (column[:, None] for column in batch.options)
    discount, is_martingale = np.exp(-r * t), model.is_martingale(batch)[:, None]
    asset, cash = spots * np.exp(-q * t), strike * discount
    least, most = np.full((1, 1), -np.inf), np.where(sign > 0, asset, cash)
    size = asset + cash + (batch.optional("scale") + batch.optional("cash"))[:, None] * discount
    curved = np.any([has(batch, name) for name in CURVES], axis=0)[:, None]  # then a discount may peak before expiry
    if instrument == "digital":
        most = size = discount
    elif instrument == "european":
        has_forward = (is_martingale | bool(model.log_moments)) & ~pays_dividends(batch)[:, None]
        least = np.where(has_forward, sign * (asset - cash), -np.inf)
    elif instrument == "barrier":
        rebate = batch["rebate"][:, None] * np.maximum(discount, 1)
        most, size = np.where(curved & (rebate > 0), np.inf, most + rebate), size + rebate
    else:
        reverts = (sign > 0) & ~is_martingale & bool(model.log_moments)  # so that its peaks can be sold
        most = np.where(curved | reverts, np.inf, np.maximum(most, np.where(sign > 0, spots, strike)))
        size = size + spots + strike
    kept = np.clip(values, least, most)
    return np.where(np.abs(kept - values) <= slack * size, kept, np.nan)
