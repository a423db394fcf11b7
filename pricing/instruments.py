"""What is priced: each instrument, with the terms that it has beyond a right, a strike and an expiry."""

from pricing.models.model import Quantity

TERMS_OF: dict[str, tuple[Quantity, ...]] = {
    "european": (),
    "american": (),
    "digital": (),  # pays 1 if the spot ends above the strike (a call) or below it (a put)
    "power": (Quantity("power", -20, 20),),  # a European option on the spot raised to this power
}
TERMS = tuple(dict.fromkeys(term.name for terms in TERMS_OF.values() for term in terms))
