"""The affine term-structure models, estimated from a panel of rates."""
