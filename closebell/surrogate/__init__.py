"""Making, testing and evaluating surrogates for SABR's PDE. docs/sabr.md has the recipe."""

from closebell.surrogate.weights import load, volatility

__all__ = ["load", "volatility"]
