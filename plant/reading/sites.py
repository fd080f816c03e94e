"""Which columns of a log are sites. Where the first rows leave a doubt, the user is asked."""

from __future__ import annotations

import collections

from type_mating.core.errors import InputError
from type_mating.envs.paired.problem import MAX_SITES

from . import vocabulary
from .layout import LogFormat
from .sample import TELLING_ROWS, Column, listing, named
from .vocabulary import words

_UNCLEAR = frozenset(label for pair in vocabulary.UNCLEAR for label in pair)


def find_sites(columns: list[Column], layout: LogFormat) -> list[Column]:
    """The sites, among the columns other than the side."""
    sites = [named(columns, site) for site in layout.sites or ()] or _likely(columns, layout)
    if not sites:
        raise InputError(
            f"none of the columns {listing(columns)} holds pass or fail. Name the sites with "
            "--sites and their words with --pass-label and --fail-label; or give --values if the "
            "log has a type column, or --measurement if it has a gauge's readings."
        )
    if len(sites) > MAX_SITES:
        raise InputError(
            f"{len(sites)} columns are sites ({listing(sites)}), and the limit is {MAX_SITES}; "
            "choose some with --sites."
        )
    return sites


def _likely(columns: list[Column], layout: LogFormat) -> list[Column]:
    good, given = layout.site_words(), set(layout.given_words())
    columns = [column for column in columns if not column.is_named(vocabulary.REMARK_COLUMNS)]
    sure = {word for word in good.keys() - _UNCLEAR if len(word) > 1} | given
    # Unknown words, and 1 and 0, are taken too, so that reading them asks what they mean.
    worded = [c for c in columns if c.holds(sure) or (len(c.contents) < 3 and sure & c.contents)]
    if layout.other:  # most of a site's cells may hold codes
        worded += [c for c in columns if given & c.contents and _stem(c) and c not in worded]
    marked = [c for c in columns if c in worded or c.holds(good.keys() | _UNCLEAR)]
    verdicts = [column for column in marked if _is_verdict(column, marked, good)]
    worded, marked = ([c for c in group if c not in verdicts] for group in (worded, marked))
    sites = worded or marked or verdicts
    for column in columns:
        if (
            words(column.name) == ["site"]
            and not column.holds(sure)
            and len(worded + verdicts) == 1
        ):
            raise InputError(
                f"column {column.label!r} suggests a row for each site. Give a row for each half "
                "and a column for each site, or name the sites with --sites."
            )
    varying = [column for column in marked if len(set(column.cells)) > 1]

    stems = collections.Counter(filter(None, map(_stem, sites)))
    family = [c for c in columns if _stem(c) in stems and c not in verdicts]
    if len(family) > 1:
        doubtful = [c for c in sites if c not in family]
        sites = family
    elif len(sites) == 1:
        doubtful = varying if len(varying) > 2 else []
    else:
        doubtful = [c for c in sites if not worded and c not in varying and layout.empty is None]
        doubtful += [c for c in sites if c.is_named(vocabulary.OTHER_COLUMNS)]
    if layout.empty and len(family) < 2:  # a site may have had no defect yet
        doubtful += [column for column in columns if column.name and not column.contents]
    if doubtful:
        raise InputError(
            f"of the columns {listing(sorted({*sites, *doubtful}, key=lambda c: c.number))}, "
            f"{listing(doubtful)} may or may not be for a site; name the sites with --sites."
        )
    return sites


def _stem(column: Column) -> str:
    """What `site 1` and `Site2` share, or `pad A` and `pad B`; empty if no such mark is in it."""
    parts = words(column.name)
    stem = [
        "#" if len(part) == 1 else "".join(c for c in part if not c.isdigit()) or "#"
        for part in parts
    ]
    return " ".join(part for part in stem if part != "#") if stem != parts else ""


def _is_verdict(column: Column, marked: list[Column], good: dict[str, bool]) -> bool:
    """Whether a column judges the whole half: by its name, or by passing when all others do."""
    others = [other for other in marked if other is not column]
    hints = vocabulary.RESULT_COLUMNS.intersection(words(column.name))
    if column.is_named(vocabulary.VERDICT_COLUMNS):
        return True
    if hints and not _stem(column) and not any(other.is_named(hints) for other in others):
        return True
    if len(others) < 2 or len(column.cells) < TELLING_ROWS:
        return False
    for ones_pass in (True, False):
        guess = {one: ones_pass for one, _ in vocabulary.UNCLEAR}
        guess |= {zero: not ones_pass for _, zero in vocabulary.UNCLEAR} | good
        passes, *rest = ([guess.get(cell, True) for cell in c.cells] for c in (column, *others))
        if passes not in rest and passes == [all(row) for row in zip(*rest, strict=True)]:
            return True
    return False
