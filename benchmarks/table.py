"""A row of the table that sets Closebell beside its peers."""

from typing import NamedTuple

HEADER = "| Work | Closebell | Peer | Its time | Ratio | Error |\n|---|---|---|---|---|---|"


def duration(seconds: float) -> str:
    size, unit = next((one for one in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= one[0]), (1e-9, "ns"))
    return f"{float(f'{seconds / size:.3g}'):,g} {unit}"


class Row(NamedTuple):
    work: str
    ours: float  # seconds for one unit of it
    theirs: float
    error: str
    peer: str = "QuantLib"

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        rounded = f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}"
        cells = (self.work, duration(self.ours), self.peer, duration(self.theirs), rounded, self.error)
        return f"| {' | '.join(cells)} |"
