"""Markets built from quotes: discount curves, forwards and smiles."""
