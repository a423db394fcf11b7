"""The pages of the manual, and their blocks of code."""

import re
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("closebell", "scheduler", "workers", "riskengine", "storage", "pricing")
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return [textwrap.dedent(code) for own, code in FENCE.findall(text(page)) if own == language]


def block(page, language):
    return blocks(page, language)[0]
