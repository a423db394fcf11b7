"""Estimating models from time series."""
