"""The particle filter and its smoother, for any model with one hidden state."""
