"""Recorded arrivals for the queue model: halves by side and type, or a paced line's pairs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..interface.streams import check_recorded, recorded_numbers, recorded_pairs, recorded_rows
from ..tabular.recording import Recording, recorded_waits

_REMEDY = (
    'give a row (side, type) or (side, type, time) for each half: the side as "left" or "right" '
    "(or 0 or 1), the type as a number or a name, and the time in periods."
)


def paced_recording(
    arrivals: ArrayLike, lefts: Sequence[str], rights: Sequence[str], problem: str
) -> Recording:
    """Read rows of (left type, right type)."""
    kinds = (recorded_pairs(arrivals, lefts, rights, problem) + np.array([0, len(lefts)])).ravel()
    return Recording(kinds, np.ones(len(kinds)), np.arange(len(kinds) + 1) % 2)


def random_recording(
    arrivals: ArrayLike, lefts: Sequence[str], rights: Sequence[str], problem: str, rate: float
) -> Recording:
    """Read rows of (side, type) or (side, type, time), where a period has `rate` steps."""
    given = recorded_rows(arrivals, [2, 3], _REMEDY)
    sides = recorded_numbers(given[:, 0], ["left", "right"])
    right = check_recorded(sides, given[:, 0], "a side", _REMEDY) == 1
    types = np.where(right, *(recorded_numbers(given[:, 1], names) for names in (rights, lefts)))
    check_recorded(types, given[:, 1], f"a type of that side of {problem}", _REMEDY)
    timed = given.shape[1] == 3
    waits = recorded_waits(given[:, 2], _REMEDY) * rate if timed else np.ones(len(given))
    return Recording(types + len(lefts) * right, waits, np.zeros(len(given) + 1, np.int64))
