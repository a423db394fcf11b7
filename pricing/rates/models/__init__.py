"""Models of the term structure, one to a file."""
