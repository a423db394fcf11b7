"""The dynamics: each model with its parameters and their valid ranges."""
