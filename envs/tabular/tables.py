"""The one statement of a model's money and chances."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError

from .mechanics import TabularMechanics


class Tables:
    """What each action earns, and what each event changes with what chance.

    A step has four parts. The action takes its parts and earns its revenue. The parts that are
    left cost their holding. At most one event happens: a part arrives, or a waiting part perishes.
    Last, and independently, the phase may switch. A single number serves for a whole table.

    Args:
        mechanics: the A actions, the K kinds of parts and their stores, and the R phases.
        revenues: (A,): what each action earns.
        holding_costs: (R, K): what a waiting part costs a step.
        arrivals: (R, K): the chance that a part of each kind arrives in a step.
        perishing: (K,): the chance, for each waiting part, that it perishes in a step.
        perish_values: (K,): what a part earns by perishing.
        switches: (R, R): the chance of each phase after a step in each phase; rows sum to 1.
        scrapped: (A,): the part of each revenue that `info` reports as scrap.
        steps_per_period: how many steps make a period, the unit of time of a gain.
        kinds: a name for each kind.
        actions: each action in words.

    Raises:
        InputError: if a table has the wrong shape, or its chances cannot be.
    """

    def __init__(
        self,
        mechanics: TabularMechanics,
        *,
        revenues: ArrayLike,
        holding_costs: ArrayLike,
        arrivals: ArrayLike,
        kinds: Sequence[str],
        actions: Sequence[str],
        perishing: ArrayLike = 0,
        perish_values: ArrayLike = 0,
        switches: ArrayLike = 1,
        scrapped: ArrayLike = 0,
        steps_per_period: float = 1,
    ) -> None:
        (a, k), r = mechanics.takes.shape, len(mechanics.phase_entries)
        self.mechanics, self.kinds, self.actions = mechanics, kinds, actions
        self.steps_per_period = float(steps_per_period)
        self.revenues, self.scrapped = _table("revenues", revenues, a), _table("scrap", scrapped, a)
        self.holding_costs = _table("holding_costs", holding_costs, r, k)
        self.arrivals = _table("arrivals", arrivals, r, k)
        self.perishing = _table("perishing", perishing, k)
        self.perish_values = _table("perish_values", perish_values, k)
        self.switches = _table("switches", switches, r, r)
        most = self.arrivals.sum(axis=1).max() + most_perishing(mechanics, self.perishing)
        if min(self.arrivals.min(), self.perishing.min()) < 0 or most > 1 + 1e-9:
            raise InputError(
                f"With full stores the chances of a step's events sum to {most:g}. Each must be at "
                "least 0 and their sum at most 1, so divide a period into more steps."
            )
        if self.switches.min() < 0 or np.abs(self.switches.sum(axis=1) - 1).max() > 1e-9:
            raise InputError("Each row of switches must be chances that sum to 1.")
        if (
            r > 1
            and scipy.sparse.csgraph.connected_components(self.switches > 0, connection="strong")[0]
            > 1
        ):
            raise InputError("switches must connect every phase with every other.")

    @functools.cached_property
    def shares(self) -> Floats:
        """(R,): the long-run share of the steps in each phase."""
        return long_run_shares(self.switches)


def most_perishing(mechanics: TabularMechanics, each: Floats) -> float:
    """The largest sum, over the parts of any stock that may be held, of `each` (K,)."""
    highest = np.zeros(len(mechanics.capacities))
    np.maximum.at(highest, mechanics.store, each)
    return float(mechanics.capacities @ highest)


def long_run_shares(moves: Floats) -> Floats:
    """(R,): the shares of connected phases, from the chances or rates (R, R) of moving on.

    Phases are eliminated one by one with no subtraction (Grassmann, Taksar and Heyman, 1985), so
    rare moves lose no accuracy. The diagonal is not read.
    """
    moves, shares = moves.copy(), np.ones(len(moves))
    for last in range(len(moves) - 1, 0, -1):
        moves[:last, last] /= moves[last, :last].sum()
        moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
    for phase in range(1, len(moves)):
        shares[phase] = shares[:phase] @ moves[:phase, phase]
    return np.asarray(shares / shares.sum())


def _table(field: str, given: ArrayLike, *shape: int) -> Floats:
    table = np.empty(shape)
    try:
        table[:] = given
    except ValueError:
        raise InputError(f"{field} has shape {np.shape(given)}; give {shape}.") from None
    return table
