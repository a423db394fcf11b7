"""The commands that make and test a surrogate for SABR's PDE."""

import enum
import sys
from pathlib import Path
from typing import Annotated

import typer

from closebell.errors import InputError

app = typer.Typer(help="Make and test a fast surrogate for SABR's PDE.", no_args_is_help=True)

ResultsPath = Annotated[
    Path, typer.Argument(metavar="RESULTS", help="The results of a scan: its folder, or points.csv.")
]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1)]
MOST_POINTS = 10_000_000


class Accuracy(enum.StrEnum):
    fast = enum.auto()
    standard = enum.auto()
    high = enum.auto()


class Learner(enum.StrEnum):
    network = enum.auto()
    trees = enum.auto()


@app.command()
def sample(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")],
    sets: Annotated[int, typer.Option(min=1, help="Of parameters; best a power of two.")] = 4096,
    strikes: Annotated[int, typer.Option(min=1, help="Of each set.")] = 16,
    accuracy: Annotated[Accuracy, typer.Option(help="Of the PDE.")] = Accuracy.fast,
    seed: Seed = 0,
) -> None:
    """Write a scan job that prices Sobol points with the PDE. Nothing is overwritten."""
    from closebell.cli.printing import print_starter
    from closebell.surrogate.sampling import write_sample

    if sets * strikes > MOST_POINTS:
        raise InputError(f"--sets times --strikes must be at most {MOST_POINTS:,}, not {sets * strikes:,}")
    print_starter(write_sample(folder, sets, strikes, seed, accuracy.value))


@app.command()
def train(
    results: ResultsPath,
    out: Annotated[Path, typer.Option(metavar="FILE", dir_okay=False, help="For the weights.")] = Path("weights.json"),
    learner: Learner = Learner.network,
    layers: Annotated[str, typer.Option(metavar="N,N,...", help="The units of each hidden layer.")] = "64,64,64",
    epochs: Annotated[int, typer.Option(min=1, max=10**6, help="Of a network.")] = 1200,
    trees: Annotated[int, typer.Option(min=1, max=10**5, help="How many are boosted.")] = 600,
    hold_out: Annotated[float, typer.Option(min=0.01, max=0.9, help="The share of the sets kept for the test.")] = 0.1,
    seed: Seed = 0,
) -> None:
    """Train on the gap to Le Floc'h-Kennedy, and print the errors on parameter sets that were held out."""
    from closebell.cli.printing import print_errors
    from closebell.surrogate import training, weights
    from closebell.surrogate.examples import errors, read_examples

    sizes = _sizes(layers)
    if not out.parent.is_dir():
        raise InputError("the option --out: there is no such folder", out.parent)
    training.require_library()
    examples = read_examples(results)
    held = examples.held_out(hold_out, seed)
    lesson = training.lesson_of(examples.take(~held))
    if learner is Learner.network:
        surrogate = training.train_network(lesson, sizes, epochs, seed, _show_stage)
    else:
        surrogate = training.train_trees(lesson, trees, seed)
    weights.save(surrogate, out)
    print(f"Trained on {len(lesson.gaps):,} points, and wrote {out}")
    print_errors(errors(surrogate, examples.take(held)), f"{held.sum():,} points that were held out", examples.left_out)


@app.command()
def test(
    results: ResultsPath,
    weights: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, the shipped ones.")] = None,
) -> None:
    """Print a surrogate's errors against the PDE's prices."""
    from closebell.cli.printing import print_errors
    from closebell.surrogate import load
    from closebell.surrogate.examples import errors, read_examples

    surrogate, examples = load(weights), read_examples(results)
    print_errors(errors(surrogate, examples), f"{len(examples.batch):,} points", examples.left_out)


def _sizes(layers: str) -> list[int]:
    from pricing.kernels.regressors import MOST_UNITS

    words = [word.strip() for word in layers.split(",")]
    if not all(word.isdecimal() and 1 <= float(word) <= MOST_UNITS for word in words):
        raise InputError(f"the option --layers: write sizes from 1 to {MOST_UNITS}, like 64,64,64")
    return list(map(int, words))


def _show_stage(done: int, total: int) -> None:
    if sys.stderr.isatty():
        print(f"Training: stage {done} of {total}", end="\n" if done == total else "\r", file=sys.stderr)
