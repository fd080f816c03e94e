"""Recorded arrivals, which lanes play in place of random ones, one a step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError

from ..interface.streams import check_recorded, recorded_numbers, recorded_rows
from .tables import Tables


class Recording(NamedTuple):
    """The arrivals of n steps."""

    kinds: Ints  # (n,)
    waits: Floats  # (n,): the time that passes before each, in steps
    phases: Ints  # (n + 1,): the phase at the start, and after each


NO_RECORDING = Recording(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))


def as_recording(tables: Tables, arrivals: ArrayLike) -> Recording:
    """Read a list of kinds, or rows of (kind, time). Phases that are seen are a last column."""
    phases = [str(phase) for phase in range(len(tables.switches))]
    seen = len(phases) > 1 and not tables.mechanics.hidden
    rows = "(kind, regime) or (kind, time, regime)" if seen else "a kind, or (kind, time),"
    remedy = f"give {rows} for each part: the kind as a number or a name, the time in periods."
    if isinstance(arrivals, list | tuple | np.ndarray) and all(map(np.isscalar, arrivals[:1])):
        arrivals = [[kind] for kind in arrivals]
    given = recorded_rows(arrivals, [1 + seen, 2 + seen], remedy)
    kinds = check_recorded(
        recorded_numbers(given[:, 0], tables.kinds), given[:, 0], "a kind", remedy
    )
    after = np.zeros(len(kinds), np.int64)
    if seen:
        after = check_recorded(
            recorded_numbers(given[:, -1], phases), given[:, -1], "a regime", remedy
        )
    if given.shape[1] == 2 + seen:
        waits = recorded_waits(given[:, 1], remedy) * tables.steps_per_period
    else:
        waits = np.full(len(kinds), 1 / (tables.shares @ tables.arrivals).sum())
    return Recording(kinds, waits, np.append(after[0], after))


def recorded_waits(given: ArrayLike, remedy: str) -> Floats:
    """The time between each of some recorded times and the one before; 0 for the first."""
    try:
        times = np.array(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"arrivals has a time that is no number ({error}); {remedy}") from None
    with np.errstate(invalid="ignore"):
        waits = np.diff(times, prepend=times[0])
    if len(bad := np.flatnonzero(~(np.isfinite(waits) & (waits >= 0)))):
        raise InputError(
            f"arrivals[{bad[0]}] has the time {times[bad[0]]:g}; give finite times, oldest first."
        )
    return waits
