"""Where a log is too thin, or too unlike independent arrivals, for a fit to be trusted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from type_mating.core.arrays import Array

_THIN = 5
# Dependence is reported if chance would give it this rarely, and Cramér's V is at least this.
_RARITY, _STRENGTH = 1e-4, 0.05
_MOST_TESTED = 1_000_000


def thin_counts(side: str, counts: Array, names: Sequence[str]) -> Iterator[str]:
    """Warnings about a side's counts of each type."""
    thin = [f"{name} ({count})" for name, count in zip(names, counts, strict=True) if count < _THIN]
    if thin:
        listed = ", ".join(thin[:8]) + (f" and {len(thin) - 8} more" if len(thin) > 8 else "")
        yield (
            f"Thin counts: fewer than {_THIN} {side} halves of {listed}. Their probabilities are "
            "rough, and a type that was never seen is taken never to arrive."
        )
    elif counts.sum() < 100:
        yield f"Thin counts: only {counts.sum()} {side} halves, so every probability is rough."


def dependence(left: Array, right: Array) -> Iterator[str]:
    """Warnings about arrivals that are clearly not independent."""
    advice = "The model assumes that they are; trust `replay` over `compare`."
    for side, types in (("left", left), ("right", right)):
        starts = np.arange(0, len(types) - 1, 1 + len(types) // _MOST_TESTED)
        if _associated(types[starts], types[starts + 1]):
            yield f"The {side} halves are not independent: each depends on the last. {advice}"
        elif _associated(4 * starts // len(types), types[starts]):
            yield f"The {side} halves are not independent: their mix drifts along the log. {advice}"
    pairs = min(len(left), len(right), _MOST_TESTED)
    if _associated(left[:pairs], right[:pairs]):
        yield f"The sides are not independent: halves that arrive together are related. {advice}"


def _associated(first: Array, second: Array) -> bool:
    """Pearson's test, with rare types pooled so that every cell expects about five or more."""
    from scipy import stats

    rows, columns = _pooled(first), _pooled(second)
    shape = (int(rows.max(initial=0)) + 1, int(columns.max(initial=0)) + 1)
    if min(shape) < 2:
        return False
    table = np.bincount(rows * shape[1] + columns, minlength=math.prod(shape)).reshape(shape)
    test = stats.chi2_contingency(table)
    strength = math.sqrt(test.statistic / len(first) / (min(shape) - 1))
    return bool(test.pvalue < _RARITY and strength >= _STRENGTH)


def _pooled(types: Array) -> Array:
    """Each entry's group: types are joined, from the rarest on, until a group is common enough."""
    counts, enough = np.bincount(types), math.sqrt(_THIN * len(types))
    groups, group, filled = np.zeros(len(counts), np.int64), 0, 0
    for kind in np.argsort(counts, kind="stable"):
        groups[kind], filled = group, filled + counts[kind]
        if filled >= enough:
            group, filled = group + 1, 0
    return np.asarray(np.minimum(groups, max(group - 1, 0))[types])
