"""The numerics: instruments, models, markets and the methods that price them."""
