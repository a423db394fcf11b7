"""The tasks that clean quotes and fit models to them."""
