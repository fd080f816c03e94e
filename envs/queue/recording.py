"""Recorded arrivals for the queue model, with the time that passed between them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError

from ..interface.streams import check_recorded, recorded_numbers, recorded_pairs, recorded_rows

if TYPE_CHECKING:
    from .problem import QueueProblem

_REMEDY = (
    'give a row (side, type) or (side, type, time) for each half: the side as "left" or "right" '
    "(or 0 or 1), the type as a number or a name, and the time in periods."
)


def as_recording(problem: QueueProblem, arrivals: ArrayLike | None) -> tuple[Ints, Floats]:
    """Each step's kind of half, and the periods that pass before it if times are recorded."""
    lefts, rights, untimed = problem.left_types, problem.right_types, np.zeros(0)
    if arrivals is None:
        return np.zeros(0, np.int64), untimed
    if problem.timing == "paced":
        pairs = recorded_pairs(arrivals, lefts, rights, problem.name)
        return (pairs + np.array([0, len(lefts)])).ravel(), untimed
    given = recorded_rows(arrivals, [2, 3], _REMEDY)
    sides = recorded_numbers(given[:, 0], ["left", "right"])
    right = check_recorded(sides, given[:, 0], "a side", _REMEDY) == 1
    types = np.where(right, *(recorded_numbers(given[:, 1], names) for names in (rights, lefts)))
    check_recorded(types, given[:, 1], f"a type of that side of {problem.name}", _REMEDY)
    return types + len(lefts) * right, untimed if given.shape[1] == 2 else _waits(given[:, 2])


def _waits(given: ArrayLike) -> Floats:
    try:
        times = np.array(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"arrivals has a time that is no number ({error}); {_REMEDY}") from None
    with np.errstate(invalid="ignore"):
        waits = np.diff(times, prepend=times[0])
    if len(bad := np.flatnonzero(~(np.isfinite(waits) & (waits >= 0)))):
        raise InputError(
            f"arrivals[{bad[0]}] has the time {times[bad[0]]:g}; give finite times, oldest first."
        )
    return waits
