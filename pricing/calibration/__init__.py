"""Fitting a model's parameters to option quotes."""
