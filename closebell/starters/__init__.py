"""What `closebell init` writes: the files of this folder that begin with the job's kind, and a history made up here."""

import datetime as dt
import math
import random
from importlib import resources
from pathlib import Path

from closebell.errors import InputError

_LAST_DAY = dt.date(2024, 3, 15)
_LAST_CLOSES = {"risk": {"ACME": 100.0, "BOLT": 40.0}, "estimate": {"ACME": 100.0}}
_DAYS = 750


def write_starter(kind: str, folder: Path) -> list[Path]:
    """The paths written, the job file's first."""
    files = resources.files(__name__)
    names = [f"{kind}.toml", *sorted(file.name for file in files.iterdir() if file.name.startswith(f"{kind}-"))]
    texts = {name: (files / name).read_text(encoding="utf-8") for name in names}
    if kind in _LAST_CLOSES:
        texts[f"{kind}-history.csv"] = _history(_LAST_CLOSES[kind])
    return write_new(folder, texts)


def write_new(folder: Path, by_name: dict[str, str]) -> list[Path]:
    """All of these files, or none if one exists."""
    texts = {folder / name: text for name, text in by_name.items()}
    try:
        for path in (path for path in texts if path.exists() or path.is_symlink()):
            raise InputError("this file exists, so nothing is written; move it, or name another folder", path)
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"the files cannot be written: {error}", folder) from None
    return list(texts)


def _history(last_closes: dict[str, float]) -> str:
    """Walks back from the last closes, with one wandering volatility and returns that move together."""
    normal = random.Random(1).gauss
    day, closes, level, rows = _LAST_DAY, list(last_closes.values()), 0.0, []
    for _ in range(_DAYS):
        rows.append(",".join([str(day), *(f"{close:.2f}" for close in closes)]))
        level, common = 0.97 * level + 0.09 * normal(), normal()
        closes = [close * math.exp(0.012 * math.exp(level) * (0.8 * common + 0.6 * normal())) for close in closes]
        day -= dt.timedelta(3 if day.weekday() == 0 else 1)
    return "\n".join([",".join(["date", *last_closes]), *reversed(rows), ""])
