"""One close's spots, curves, smiles and exchange rates."""
