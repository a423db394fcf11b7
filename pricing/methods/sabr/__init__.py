"""SABR's Europeans from a formula for Black's volatility. docs/sabr.md compares these methods with the PDE."""

from pricing.methods.sabr import domain, expansions, surrogate
from pricing.methods.sabr.smile import Smile

HAGAN = Smile("hagan", expansions.hagan)
LE_FLOCH_KENNEDY = Smile("le_floch_kennedy", expansions.le_floch_kennedy)
SURROGATE = Smile("surrogate", lambda points: surrogate.shipped().deviation(points), domain.outside)
SMILES = {smile.name: smile for smile in (HAGAN, LE_FLOCH_KENNEDY, SURROGATE)}
