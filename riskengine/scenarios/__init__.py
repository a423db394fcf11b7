"""How a market may move: its factors, and the stresses and histories that move them."""
