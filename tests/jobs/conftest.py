import pytest

import closebell
from tests.books import AS_OF

POSITIONS = "id,book,underlying,instrument,right,strike,expiry,quantity,multiplier"


@pytest.fixture
def risk(write):
    """Runs a risk job on these rows of positions. Any other key that is a list of text is a file's lines."""

    def run(*rows, **keys):
        keys = {"market": ["underlying,spot,r,q,sigma", "A,100,0.05,0.01,0.2"]} | keys
        for name in ("market", "quotes", "curve", "history"):
            if isinstance(keys.get(name), list):
                keys[name] = write(f"{name}.csv", *keys[name])
        job = {"kind": "risk", "as_of": AS_OF, "positions": write("positions.csv", POSITIONS, *rows), **keys}
        return closebell.run({name: value for name, value in job.items() if value is not None})

    return run
