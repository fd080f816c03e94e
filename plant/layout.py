"""What a user may say about how a log is laid out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from type_mating.core.errors import InputError, unknown

from . import vocabulary
from .sheets import spelling


@dataclass(frozen=True, kw_only=True)
class LogFormat:
    """How to read a log, where its usual names and words do not tell. Each field is a flag too.

    Attributes:
        sheet: of a workbook that has several.
        side_column, type_column: the columns' names.
        sites: the names of the pass/fail columns, from site 0 on.
        left_label, right_label: what the side column calls the two sides.
        pass_label, fail_label: what a site's cell holds when it is good, and when it is defective.
            Each of the four may list several words, with commas between them.
        empty: what an empty site cell means: "pass" or "fail".
        skip_bad_rows: leave out the rows that cannot be read, and count them.
    """

    sheet: str | None = None
    side_column: str | None = None
    type_column: str | None = None
    sites: Sequence[str] | None = None
    left_label: str | None = None
    right_label: str | None = None
    pass_label: str | None = None
    fail_label: str | None = None
    empty: str | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name not in ("sites", "skip_bad_rows") and not isinstance(value, str | None):
                raise InputError(f"{name} is {value!r}; give text.")
        sites = () if self.sites is None else self.sites
        if not isinstance(sites, list | tuple) or not all(isinstance(site, str) for site in sites):
            raise InputError(f"sites is {sites!r}; give a list of column names.")
        if self.empty not in (None, "pass", "fail"):
            raise unknown("meaning of --empty", self.empty, ["pass", "fail"])
        for first, second in (("left_label", "right_label"), ("pass_label", "fail_label")):
            if both := _labels(getattr(self, first)) & _labels(getattr(self, second)):
                raise InputError(
                    f"{first} and {second} both hold {both.pop()!r}; they must differ."
                )

    def given_sides(self) -> dict[str, int]:
        """The side of each label given, by `spelling`; one of a usual pair tells the other."""
        given = {
            label: side
            for side, text in enumerate((self.left_label, self.right_label))
            for label in _labels(text)
        }
        if len(given) == 1:
            ((label, side),) = given.items()
            if usual := vocabulary.side_of(label):
                given[usual[0][1 - usual[1]]] = 1 - side
        return given

    def given_words(self) -> dict[str, bool]:
        """Whether a site is good, for the `spelling` of each pass or fail label given."""
        return dict.fromkeys(_labels(self.pass_label), True) | dict.fromkeys(
            _labels(self.fail_label), False
        )

    def site_words(self) -> dict[str, bool]:
        """The same for every word that is understood."""
        known = dict.fromkeys(vocabulary.PASSES, True) | dict.fromkeys(vocabulary.FAILS, False)
        given = self.given_words()
        for pair in vocabulary.UNCLEAR:
            for label, other in (pair, pair[::-1]):
                if label in given:
                    known[other] = not given[label]
        return known | given | ({"": self.empty == "pass"} if self.empty else {})


def _labels(text: str | None) -> set[str]:
    return set(map(spelling, (text or "").split(","))) - {""}
