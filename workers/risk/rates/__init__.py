"""Bonds, swaps and options on rates in a risk job. A task has some of the positions of one currency."""
