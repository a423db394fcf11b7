"""Interest rates: dates, curves, models of the term structure, and what they price."""
