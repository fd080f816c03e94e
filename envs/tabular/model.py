"""A model stated as tables of money and chances, and all that is worked out from them."""

from __future__ import annotations

import abc
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.index import StateIndex

from ..fluid import FluidSolution, best_flows, scale_of
from ..interface.model import Events, Model
from ..interface.problem import BaseProblem
from ..interface.streams import RecordedRows, Recording
from .legality import fallbacks, preferences
from .mechanics import TabularMechanics
from .stepping import TabularLanes


class TabularModel(Model):
    """A model stated as tables: what each action earns, and the chance of each event.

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

    Attributes:
        stationary: (R,): the stationary distribution of the phases.

    Raises:
        InputError: if a table has the wrong shape, or its chances cannot be.
    """

    env_id = "TypeMatingTabular-v0"
    episode_steps = 2000
    money_keys: tuple[str, ...] = (
        "mating_revenue",
        "scrap_revenue",
        "holding_cost",
        "perish_revenue",
    )

    mechanics: TabularMechanics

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
        self._check_chances()

        self.stationary = _stationary_distribution(self.switches)
        self.rates = self.stationary @ self.arrivals * self.steps_per_period
        costs = self.stationary @ self.holding_costs * self.steps_per_period
        self.part_cost = float(self.rates @ costs / self.rates.sum())
        self._may_idle = self.arrivals.sum(axis=1).min() < 1 - 1e-12  # so that no part arrives
        nothing = self._may_idle or self.perishing.any()
        self._possible = np.flatnonzero(np.r_[self.arrivals.any(axis=0), self.perishing, nothing])
        self.num_events = len(self._possible) * int(np.count_nonzero(self.switches, axis=1).max())

        phases = mechanics.phase_entries.shape[1]
        changes = [f"change of {kind}" for kind in kinds] if mechanics.hidden else []
        self.entries = [*kinds, *changes, *(f"regime {phase}" for phase in range(phases))]

    def _check_chances(self) -> None:
        most = self.arrivals.sum(axis=1).max() + most_perishing(self.mechanics, self.perishing)
        if min(self.arrivals.min(), self.perishing.min()) < 0 or most > 1 + 1e-9:
            raise InputError(
                f"With full stores the chances of a step's events sum to {most:g}. Each must be at "
                "least 0 and their sum at most 1, so divide a period into more steps."
            )
        if self.switches.min() < 0 or np.abs(self.switches.sum(axis=1) - 1).max() > 1e-9:
            raise InputError("Each row of switches must be chances that sum to 1.")
        if len(unreachable(self.switches)):
            raise InputError("switches must connect every phase with every other.")

    @property
    def changes(self) -> Ints:
        """(2K + 1, K): what each event adds to the counts.

        Event `k` is the arrival of a part of kind `k`, event `K + k` is one such part perishing,
        and event `2K` is nothing.
        """
        one = np.eye(len(self.perishing), dtype=np.int16)
        return np.concatenate([one, -one, 0 * one[:1]])

    def event_chances(self, counts: Ints, phases: Ints) -> Floats:
        """(B, 2K + 1): the chance of each of the `changes`, with `counts` (B, K) in `phases`."""
        chances = np.column_stack([self.arrivals[phases], counts * self.perishing])
        idle = 1 - chances.sum(axis=1)
        return np.column_stack([chances, np.where(idle > 1e-12, idle, 0)])

    @property
    def starts(self) -> tuple[Ints, Floats]:
        no_stock = np.zeros((1, len(self.rates)), np.int16)
        return self.mechanics.in_phases(no_stock), self.stationary

    def resolve(self, states: Ints, chosen: Ints) -> Ints:
        return self.mechanics.best_legal(states, self._fallbacks, chosen)

    def eager(self, states: Ints) -> Ints:
        return self.mechanics.best_legal(states, self._eager)

    @functools.cached_property
    def _fallbacks(self) -> Ints:
        return fallbacks(self.revenues[None])

    @functools.cached_property
    def _eager(self) -> Ints:
        """The ranking of mating on arrival: the actions that it scores, and then the fallbacks."""
        eager = preferences(self.eager_scores[None])
        return np.where(eager > 0, eager + (self.mechanics.num_actions << 16), self._fallbacks)

    @functools.cached_property
    def eager_scores(self) -> Floats:
        """(A,): how mating on arrival ranks actions; minus infinity for those it passes over."""
        return np.where(self.revenues > 0, self.revenues, -np.inf)

    def has_one_gain(self, variant: str) -> bool:
        """True if any stock can be run down, so that the states communicate.

        That takes a step in which no part arrives, or else an action that takes several parts
        which arrive and have room.
        """
        mechanics = self.mechanics
        if self._may_idle or not mechanics.capacity:
            return True
        totals = mechanics.totals(mechanics.takes)
        roomy = np.maximum(totals - mechanics.capacities, 0).sum(axis=1) <= 1
        usable = roomy & mechanics.offered.all(axis=0) & (mechanics.takes @ (self.rates == 0) == 0)
        return bool(self.switches.diagonal().all() and (totals[usable].sum(axis=1) > 1).any())

    def earnings(self, afterstates: Ints) -> Floats:
        counts = self.mechanics.counts(afterstates)
        each = self.perishing * self.perish_values - self.holding_costs
        if len(each) == 1:
            return np.asarray(counts @ each[0])
        return np.asarray((counts * each[self.mechanics.phases(afterstates)]).sum(axis=1))

    def stock(self, afterstates: Ints) -> Array:
        return np.asarray(self.mechanics.counts(afterstates).sum(axis=1))

    def events(self, known: StateIndex, afterstates: Ints) -> Events:
        phases = self.mechanics.phases(afterstates)
        if self.perishing.any():  # each state then has chances of its own
            rows, row_phases = np.arange(len(afterstates), dtype=np.int32), phases
            counts = self.mechanics.counts(afterstates)
        else:
            rows, row_phases = phases, np.arange(len(self.switches))
            counts = np.zeros(self.arrivals.shape, np.int16)
        chances = self.event_chances(counts, row_phases)[:, self._possible]
        # Each phase's successors come first in its row of `onward`.
        width = self.num_events // len(self._possible)
        onward = np.argsort(self.switches == 0, axis=1, kind="stable")[:, :width]
        switches = np.take_along_axis(self.switches, onward, axis=1)[row_phases]
        chances = (switches[:, :, None] * chances[:, None]).reshape(-1, self.num_events)
        following, possible = np.empty((len(afterstates), self.num_events), np.int32), chances > 0
        for phase, successors in enumerate(onward):
            here = np.flatnonzero(phases == phase) if len(onward) > 1 else slice(None)
            moves = self._moves(phase, successors)
            following[here] = known.add_moves(afterstates[here], moves, possible, rows[here])
        return Events(following, rows, chances)

    def _moves(self, phase: int, successors: Ints) -> Ints:
        """(P, D): what each event and then each switch of phase adds to an afterstate."""
        mechanics, changes = self.mechanics, self.changes[self._possible]
        changes = np.tile(changes, (len(successors), 2 if mechanics.hidden else 1))
        switched = mechanics.phase_entries[successors] - mechanics.phase_entries[phase]
        return np.column_stack([changes, switched.repeat(len(self._possible), axis=0)])

    def lanes(
        self, problems: Sequence[Any], streams: Array, arrivals: ArrayLike | None = None
    ) -> TabularLanes:
        recording = None if arrivals is None else self.recording(arrivals, problems[0].name)
        return TabularLanes(problems, streams, recording)

    def recording(self, arrivals: ArrayLike, name: str) -> Recording:
        """Read a list of kinds, or rows of (kind, time) and then any phase that is seen."""
        phases = [str(phase) for phase in range(len(self.switches))]
        seen = len(phases) > 1 and not self.mechanics.hidden
        form = "(kind, regime) or (kind, time, regime)" if seen else "a kind, or (kind, time),"
        remedy = f"give {form} for each part: the kind as a number or a name, the time in periods."
        if isinstance(arrivals, list | tuple | np.ndarray) and all(map(np.isscalar, arrivals[:1])):
            arrivals = [[kind] for kind in arrivals]
        rows = RecordedRows(arrivals, [1 + seen, 2 + seen], remedy)
        kinds = rows.numbers(0, self.kinds, "a kind")
        after = rows.numbers(-1, phases, "a regime") if seen else np.zeros_like(kinds)
        if rows.width == 2 + seen:
            waits = rows.waits(1) * self.steps_per_period
        else:
            waits = np.full(len(kinds), 1 / (self.stationary @ self.arrivals).sum())
        return Recording(kinds, waits, np.append(after[0], after))

    @functools.cached_property
    def _fluid(self) -> FluidSolution:
        """Letting a part perish counts as one more action, which earns less by its holding."""
        offered = np.flatnonzero(self.mechanics.offered.any(axis=0))[1:]
        perishes = self.perishing > 0
        holding = self.holding_costs.min(axis=0)[perishes] / self.perishing[perishes]
        takes = np.concatenate([self.mechanics.takes[offered], np.eye(len(perishes))[perishes]])
        earned = np.append(self.revenues[offered], self.perish_values[perishes] - holding)
        return best_flows(takes.astype(float), earned, self.rates)

    @property
    def fluid_prices(self) -> Floats:
        return self._fluid.prices

    @functools.cached_property
    def value_scale(self) -> float:
        earnable = ~self.mechanics.takes[:, self.rates == 0].any(axis=1)
        return scale_of(self.revenues[earnable], self._fluid.turnover / self._fluid.actions)

    @property
    def period_scale(self) -> float:
        return self.value_scale * self._fluid.actions

    @functools.cached_property
    def unit(self) -> float:
        """The size of a typical decision, plus holding two parts for a step.

        That size is a tenth of the largest value, but at most half of what the worst action loses
        at the fluid prices, which ignores a price that a part earns however it is used.
        """
        size, worst = self.value_scale / 10, np.abs(self.net_revenues(self.fluid_prices)).max()
        if worst > 1e-9 * self.value_scale:
            size = min(size, float(worst) / 2)
        return size + 2 * self.part_cost / self.steps_per_period

    def expected_change(self, afterstates: Ints) -> Floats:
        if self.mechanics.hidden:
            arriving = self.stationary @ self.arrivals
        else:
            arriving = self.arrivals[self.mechanics.phases(afterstates)]
        return np.asarray(arriving - self.mechanics.counts(afterstates) * self.perishing)

    def bytes_needed(self, capacity: int) -> int:
        afterstates, states = self.mechanics.layer(capacity)
        a_state = 2 * self.mechanics.size + 14 * self._most_legal(capacity) + 40
        an_event = 36 if self.perishing.any() else 4
        return states * a_state + afterstates * (an_event * self.num_events + 200)

    def _most_legal(self, capacity: int) -> int:
        """A bound on the number of legal actions of a state."""
        return int((self.mechanics.takes.max(axis=1) <= capacity + 1).sum())

    def describe(self, action: int) -> str:
        return self.actions[action]

    @property
    def context(self) -> Floats:
        money = self.revenues[1:], self.holding_costs.ravel(), self.perish_values
        return np.concatenate([*money, self.arrivals.ravel(), self.perishing, *self.switches])


Tables = TabularModel  # its name in the manual, and for a model of one's own


class TabularProblem(BaseProblem):
    """A subclass is a frozen dataclass with `eq=False`, a `kind`, a `capacity` and a `name`.

    It writes `tables`, and can then be solved, played, trained on, saved and reported.
    """

    @abc.abstractmethod
    def tables(self) -> TabularModel:
        """The model of this problem, stated as tables."""

    @functools.cached_property
    def model(self) -> TabularModel:
        """The problem as a decision process."""
        return self.tables()


def most_perishing(mechanics: TabularMechanics, each: Floats) -> float:
    """The largest sum, over the parts of any stock that may be held, of `each` (K,)."""
    highest = np.zeros(len(mechanics.capacities))
    np.maximum.at(highest, mechanics.store, each)
    return float(mechanics.capacities @ highest)


def unreachable(chances: Floats) -> Ints:
    """(n, 2): the pairs of phases with no path between them, by the chances or rates (R, R)."""
    onward = (chances > 0) | np.eye(len(chances), dtype=bool)
    return np.argwhere(~np.linalg.matrix_power(onward, len(chances)))


def _stationary_distribution(chances: Floats) -> Floats:
    """(R,): that of an irreducible chain, from its transition probabilities (R, R).

    Phases are eliminated one by one with no subtraction (Grassmann, Taksar and Heyman, 1985), so
    rare chances lose no accuracy. The diagonal is not read.
    """
    chances, weights = chances.copy(), np.ones(len(chances))
    for last in range(len(chances) - 1, 0, -1):
        chances[:last, last] /= chances[last, :last].sum()
        chances[:last, :last] += np.outer(chances[:last, last], chances[last, :last])
    for phase in range(1, len(chances)):
        weights[phase] = weights[:phase] @ chances[:phase, phase]
    return np.asarray(weights / weights.sum())


def _table(field: str, given: ArrayLike, *shape: int) -> Floats:
    table = np.empty(shape)
    try:
        table[:] = given
    except ValueError:
        raise InputError(f"{field} has shape {np.shape(given)}; give {shape}.") from None
    return table
