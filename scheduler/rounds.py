"""Long work in short tasks. One that outputs a `checkpoint` is run again with that as an input, in the next round.

The rounds of a stage are named "search", "search 2", and so on.
"""

from storage.ledger import Ledger
from storage.work import Work

CHECKPOINT = "checkpoint"


def stage_of(round_: str) -> str:
    return round_.partition(" ")[0]


def after(round_: str) -> str:
    stage, _, number = round_.partition(" ")
    return f"{stage} {int(number or 1) + 1}"


def unfinished(ledger: Ledger, job_id: str, round_: str) -> list[Work]:
    """The tasks of the round after this one."""
    return [
        work._replace(inputs=work.inputs | {CHECKPOINT: [made[CHECKPOINT]]})
        for work, made in ledger.tasks.finished(job_id, round_)
        if CHECKPOINT in made
    ]


def outputs(ledger: Ledger, job_id: str, stage: str) -> dict[str, list[str]]:
    """The parts of each table that a finished stage made: in the order of its split, and then of the rounds."""
    threads = [[made] for _, made in ledger.tasks.finished(job_id, stage)]
    going, round_ = threads, stage
    while going := [thread for thread in going if CHECKPOINT in thread[-1]]:
        round_ = after(round_)
        for thread, (_, made) in zip(going, ledger.tasks.finished(job_id, round_), strict=True):
            thread.append(made)
    parts: dict[str, list[str]] = {}
    for made in (made for thread in threads for made in thread):
        for name, digest in made.items():
            parts.setdefault(name, []).append(digest)
    return parts
