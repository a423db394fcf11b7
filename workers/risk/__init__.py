"""The tasks of a risk job: chain, valuation, scenarios, contributions and totals, in that order."""
