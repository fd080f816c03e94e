"""The first rows of a log, by column: what its columns are recognised from."""

from __future__ import annotations

import collections
from collections.abc import Set
from dataclasses import dataclass

from type_mating.core.errors import InputError, unknown

from .cells import matches
from .vocabulary import FILLERS, words

# In fewer rows than this, a pattern in a column may be chance.
TELLING_ROWS = 50


@dataclass(frozen=True)
class Column:
    """A column's place, its name, and the `spelling` of its first cells.

    `below_name` is its cell in a row of units under the header, if there is such a row.
    """

    number: int
    name: str
    cells: tuple[str, ...]
    below_name: str = ""

    @property
    def label(self) -> str:
        """What to call it."""
        return self.name or f"column {self.number + 1}"

    @property
    def contents(self) -> set[str]:
        """What its filled cells hold."""
        return set(self.cells) - {""}

    def is_named(self, usual: Set[str]) -> bool:
        """Whether a word of its name is among `usual`."""
        return not usual.isdisjoint(words(self.name))

    def is_only_named(self, usual: Set[str]) -> bool:
        """Whether its name is one of `usual`, with no word that could change the sense."""
        return self.is_named(usual) and set(words(self.name)) <= usual | FILLERS

    def holds(self, labels: Set[str]) -> bool:
        """Whether most of its filled cells are among `labels`."""
        verdicts = collections.Counter(cell in labels for cell in self.cells if cell)
        return verdicts[True] > verdicts[False]


def named(columns: list[Column], wanted: str) -> Column:
    """The column of a name, whatever its letter case."""
    found = [columns[k] for k in matches(wanted, [c.label for c in columns])]
    found = found or [c for c in columns if words(c.name) == words(wanted) != []]
    if not found:
        raise unknown("column", wanted, (c.name for c in columns if c.name))
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {wanted!r}; rename all but one.")
    return found[0]


def listing(columns: list[Column]) -> str:
    """Columns' names for a message."""
    return ", ".join(repr(column.label) for column in columns[:20])
