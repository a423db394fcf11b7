"""What a reader looks for, and how a heading is recognised."""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

# The columns that a reader wants: for each name, the other headings that mean the same, the most trusted first.
Synonyms = Mapping[str, Sequence[str]]


@functools.lru_cache(4096)
def key(heading: str) -> str:
    """What is left of a heading when case, spacing and punctuation are set aside."""
    spaceless = "".join(unicodedata.normalize("NFKC", heading).casefold().split())
    bare = re.sub(r"[-_./():$#*<>\[\]]", "", spaceless)
    return bare if len(bare) > 1 else spaceless  # `t` is a time, but `$t` could be anything


@dataclass(frozen=True)
class Layout:
    """The fields after `synonyms` tell the wanted table from the others in a file, and its rows from the rest."""

    name: str
    synonyms: Synonyms
    needs: Sequence[Sequence[str]] = ()  # one column of each group
    foreign: Collection[str] = ()  # headings of tables that have the needed columns, but are about something else
    section: str = ""  # a pattern for the table's name, where every row of a statement begins with one
    aside: str = ""  # a pattern for a cell that marks a row as no part of the table, if it also has another width
    group: str = ""  # a pattern for a cell that stands alone in its row, and is about the rows below it
    telling: Sequence[str] = ()  # columns that set its sheet apart in a workbook, where none is needed
    any_name: bool = False  # whether a heading may itself be data, like a ticker or a tenor
    most_rows: int = 5_000_000
    chosen: Mapping[str, str] = field(default_factory=dict)  # the user's heading for a name; empty for none

    def choosing(self, chosen: Mapping[str, str]) -> "Layout":
        return replace(self, chosen={**self.chosen, **chosen})

    @functools.cached_property
    def keys(self) -> dict[str, list[str]]:
        """A heading that is chosen for one name means no other, and a name with a chosen heading has no other."""
        taken = set(map(key, self.chosen.values()))
        usual = {name: [key(spelling) for spelling in (name, *others)] for name, others in self.synonyms.items()}
        free = {name: [found for found in keys if found not in taken] for name, keys in usual.items()}
        return free | {name: [key(heading)] if heading else [] for name, heading in self.chosen.items()}

    @functools.cached_property
    def known(self) -> set[str]:
        return {spelling for keys in self.keys.values() for spelling in keys}

    def places(self, name: str, headings: Iterable[str]) -> list[int]:
        """Where the most trusted of the name's spellings stands among the headings."""
        keys = list(map(key, headings))
        best = next((spelling for spelling in self.keys[name] if spelling in keys), None)
        return [place for place, found in enumerate(keys) if found == best]

    def recognised(self, cells: Iterable[str]) -> int:
        return sum(key(cell) in self.known for cell in cells)

    def suffices(self, headings: Sequence[str]) -> bool:
        return all(any(self.places(name, headings) for name in names) for names in self.needs)

    def is_told_by(self, headings: Sequence[str]) -> bool:
        return any(self.places(name, headings) for name in self.telling if name in self.keys)

    def is_foreign(self, headings: Iterable[str]) -> bool:
        return not set(map(key, self.foreign)).isdisjoint(map(key, headings))
