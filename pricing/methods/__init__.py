"""How prices are computed. Each module offers a `Method`."""
