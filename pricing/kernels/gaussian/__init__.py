"""Filters that carry a normal law of the state, and their smoother."""
