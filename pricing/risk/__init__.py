"""Statistics of profit and loss."""
