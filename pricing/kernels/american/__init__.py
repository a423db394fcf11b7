"""Andersen, Lake and Offengenden's American pricer.

Everything here is a put struck at 1; a call is that put with spot and strike, and r and q, exchanged. A boundary B at
time to expiry tau is held as its depth |ln(B / X)|, X being its limit at expiry. Side 1 is the usual boundary, which
falls from X. Side -1 rises from r / q, and exists only where q < r < 0.
"""
