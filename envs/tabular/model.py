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

from ..flows.fluid import Flows, best_flows, scale_of
from ..interface.lanes import Scene
from ..interface.model import Axis, Events, Model
from ..interface.problem import BaseProblem
from ..interface.streams import (
    Recording,
    check_recorded,
    recorded_numbers,
    recorded_rows,
    recorded_waits,
)
from .legality import fallbacks, preferences
from .mechanics import TabularMechanics
from .stepping import TabularLanes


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
        if len(unreachable(self.switches)):
            raise InputError("switches must connect every phase with every other.")

    @functools.cached_property
    def stationary(self) -> Floats:
        """(R,): the stationary distribution of the phases."""
        return stationary_distribution(self.switches)

    @property
    def changes(self) -> Ints:
        """(2K + 1, K): what each event adds to the counts.

        Event `k` is the arrival of a part of kind `k`, event `K + k` is one such part perishing,
        and event `2K` is nothing.
        """
        one = np.eye(len(self.perishing), dtype=np.int16)
        return np.concatenate([one, -one, 0 * one[:1]])

    def events(self, counts: Ints, phases: Ints) -> Floats:
        """(B, 2K + 1): the chance of each of the `changes`, with `counts` (B, K) in `phases`."""
        chances = np.column_stack([self.arrivals[phases], counts * self.perishing])
        idle = 1 - chances.sum(axis=1)
        return np.column_stack([chances, np.where(idle > 1e-12, idle, 0)])


def most_perishing(mechanics: TabularMechanics, each: Floats) -> float:
    """The largest sum, over the parts of any stock that may be held, of `each` (K,)."""
    highest = np.zeros(len(mechanics.capacities))
    np.maximum.at(highest, mechanics.store, each)
    return float(mechanics.capacities @ highest)


def unreachable(moves: Floats) -> Ints:
    """(n, 2): each phase with each other that it never leads to, by the chances or rates (R, R)."""
    onward = (moves > 0) | np.eye(len(moves), dtype=bool)
    return np.argwhere(~np.linalg.matrix_power(onward, len(moves)))


def stationary_distribution(moves: Floats) -> Floats:
    """(R,): that of connected phases, from their chances or rates (R, R) of moving on.

    Phases are eliminated one by one with no subtraction (Grassmann, Taksar and Heyman, 1985), so
    rare moves lose no accuracy. The diagonal is not read.
    """
    moves, weights = moves.copy(), np.ones(len(moves))
    for last in range(len(moves) - 1, 0, -1):
        moves[:last, last] /= moves[last, :last].sum()
        moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
    for phase in range(1, len(moves)):
        weights[phase] = weights[:phase] @ moves[:phase, phase]
    return np.asarray(weights / weights.sum())


def _table(field: str, given: ArrayLike, *shape: int) -> Floats:
    table = np.empty(shape)
    try:
        table[:] = given
    except ValueError:
        raise InputError(f"{field} has shape {np.shape(given)}; give {shape}.") from None
    return table


class TabularModel(Model):
    """The model that `tables` state."""

    env_id = "TypeMatingTabular-v0"
    episode_steps = 2000
    money_keys: tuple[str, ...] = (
        "mating_revenue",
        "scrap_revenue",
        "holding_cost",
        "perish_revenue",
    )

    mechanics: TabularMechanics

    def __init__(self, tables: Tables) -> None:
        self.tables, self.mechanics, self.revenues = tables, tables.mechanics, tables.revenues
        self.steps_per_period = tables.steps_per_period
        self.rates = tables.stationary @ tables.arrivals * self.steps_per_period
        costs = tables.stationary @ tables.holding_costs * self.steps_per_period
        self.part_cost = float(self.rates @ costs / self.rates.sum())
        happening = np.append(tables.arrivals.any(axis=0), tables.perishing > 0)
        idle = tables.perishing.any() or tables.arrivals.sum(axis=1).min() < 1 - 1e-12
        self._possible = np.flatnonzero(np.append(happening, idle))  # among `tables.changes`
        self.num_events = len(self._possible) * int(np.count_nonzero(tables.switches, axis=1).max())
        hidden, phases = self.mechanics.hidden, self.mechanics.phase_entries.shape[1]
        changes = [f"change of {kind}" for kind in tables.kinds] if hidden else []
        self.entries = [*tables.kinds, *changes, *(f"regime {r}" for r in range(phases))]
        self.legend = f"A state is the counts of {', '.join(tables.kinds)}"
        if hidden:
            self.legend += ", then the last change, and then the regime, which is hidden"
        elif phases:
            self.legend += ", and then a 1 in the place of the regime"
        self.legend += "."

    @property
    def starts(self) -> tuple[Ints, Floats]:
        no_stock = np.zeros((1, len(self.rates)), np.int16)
        return self.mechanics.in_phases(no_stock), self.tables.stationary

    def resolve(self, states: Ints, chosen: Ints) -> Ints:
        return self.mechanics.best_legal(states, self._fallbacks, chosen)

    def eager(self, states: Ints) -> Ints:
        return self.mechanics.best_legal(states, self._eager)

    @functools.cached_property
    def _fallbacks(self) -> Ints:
        return fallbacks(self.revenues[None])

    @functools.cached_property
    def _eager(self) -> Ints:
        """The actions that have an eager score, and after them the fallbacks."""
        eager = preferences(self.eager_scores[None])
        return np.where(eager > 0, eager + (self.mechanics.num_actions << 16), self._fallbacks)

    @functools.cached_property
    def eager_scores(self) -> Floats:
        """(A,): how mating on arrival ranks actions; minus infinity for those it passes over."""
        return np.where(self.revenues > 0, self.revenues, -np.inf)

    def has_one_gain(self, variant: str) -> bool:
        """It has if any stock can be run down.

        That takes a step in which no part arrives, or else an action that takes several parts
        which arrive and have room.
        """
        tables, mechanics = self.tables, self.mechanics
        if tables.arrivals.sum(axis=1).min() < 1 - 1e-12 or not mechanics.capacity:
            return True
        totals = mechanics.totals(mechanics.takes)
        roomy = np.maximum(totals - mechanics.capacities, 0).sum(axis=1) <= 1
        usable = roomy & mechanics.offered.all(axis=0) & (mechanics.takes @ (self.rates == 0) == 0)
        return bool(tables.switches.diagonal().all() and (totals[usable].sum(axis=1) > 1).any())

    def earnings(self, held: Ints) -> Floats:
        tables, counts = self.tables, self.mechanics.counts(held)
        each = tables.perishing * tables.perish_values - tables.holding_costs
        if len(each) == 1:
            return np.asarray(counts @ each[0])
        return np.asarray((counts * each[self.mechanics.phases(held)]).sum(axis=1))

    def stock(self, held: Ints) -> Array:
        return np.asarray(self.mechanics.counts(held).sum(axis=1))

    def events(self, known: StateIndex, held: Ints) -> Events:
        tables, phases = self.tables, self.mechanics.phases(held)
        if tables.perishing.any():  # each state then has chances of its own
            rows, row_phases = np.arange(len(held), dtype=np.int32), phases
            counts = self.mechanics.counts(held)
        else:
            rows, row_phases = phases, np.arange(len(tables.switches))
            counts = np.zeros(tables.arrivals.shape, np.int16)
        chances = tables.events(counts, row_phases)[:, self._possible]
        # Each phase's successors come first in its row of `onward`.
        width = self.num_events // len(self._possible)
        onward = np.argsort(tables.switches == 0, axis=1, kind="stable")[:, :width]
        switches = np.take_along_axis(tables.switches, onward, axis=1)[row_phases]
        chances = (switches[:, :, None] * chances[:, None]).reshape(-1, self.num_events)
        following, possible = np.empty((len(held), self.num_events), np.int32), chances > 0
        for phase, successors in enumerate(onward):
            here = np.flatnonzero(phases == phase) if len(onward) > 1 else slice(None)
            moves = self._moves(phase, successors)
            following[here] = known.add_moves(held[here], moves, possible, rows[here])
        return Events(following, rows, chances)

    def _moves(self, phase: int, successors: Ints) -> Ints:
        """(P, D): what each event and then each switch of phase adds to an afterstate."""
        mechanics, changes = self.mechanics, self.tables.changes[self._possible]
        changes = np.tile(changes, (len(successors), 2 if mechanics.hidden else 1))
        switched = mechanics.phase_entries[successors] - mechanics.phase_entries[phase]
        return np.column_stack([changes, switched.repeat(len(self._possible), axis=0)])

    def lanes(
        self, problems: Sequence[Any], streams: Array, arrivals: ArrayLike | None
    ) -> TabularLanes:
        recording = None if arrivals is None else self.recording(arrivals, problems[0].name)
        return TabularLanes(problems, streams, recording)

    def recording(self, arrivals: ArrayLike, name: str) -> Recording:
        """Read a list of kinds, or rows of (kind, time) and then any phase that is seen."""
        tables = self.tables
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
            waits = np.full(len(kinds), 1 / (tables.stationary @ tables.arrivals).sum())
        return Recording(kinds, waits, np.append(after[0], after))

    @functools.cached_property
    def _flows(self) -> Flows:
        """Letting a part perish counts as one more action, which earns less by its holding."""
        tables, offered = self.tables, np.flatnonzero(self.mechanics.offered.any(axis=0))[1:]
        perishes = tables.perishing > 0
        holding = tables.holding_costs.min(axis=0)[perishes] / tables.perishing[perishes]
        takes = np.concatenate([self.mechanics.takes[offered], np.eye(len(perishes))[perishes]])
        earned = np.append(self.revenues[offered], tables.perish_values[perishes] - holding)
        return best_flows(takes.astype(float), earned, self.rates)

    @property
    def fluid_prices(self) -> Floats:
        return self._flows.prices

    @functools.cached_property
    def value_scale(self) -> float:
        earnable = ~self.mechanics.takes[:, self.rates == 0].any(axis=1)
        return scale_of(self.revenues[earnable], self._flows.turnover / self._flows.actions)

    @property
    def period_scale(self) -> float:
        return self.value_scale * self._flows.actions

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

    def expected_change(self, held: Ints) -> Floats:
        tables, mechanics = self.tables, self.mechanics
        if mechanics.hidden:
            arriving = tables.stationary @ tables.arrivals
        else:
            arriving = tables.arrivals[mechanics.phases(held)]
        return np.asarray(arriving - mechanics.counts(held) * tables.perishing)

    def bytes_needed(self, capacity: int) -> int:
        held, observed = self.mechanics.layer(capacity)
        a_state = 2 * self.mechanics.size + 14 * self._most_legal(capacity) + 40
        an_event = 36 if self.tables.perishing.any() else 4
        return observed * a_state + held * (an_event * self.num_events + 200)

    def _most_legal(self, capacity: int) -> int:
        return int((self.mechanics.takes.max(axis=1) <= capacity + 1).sum())

    def describe(self, action: int) -> str:
        return self.tables.actions[action]

    def scene(self, title: str, last: tuple[str, str] | None, state: Ints) -> Scene:
        """What to show of a state. A hidden phase is left out."""
        mechanics, stores = self.mechanics, {}
        for number, total in enumerate(mechanics.totals(state[None])[0]):
            kinds = np.flatnonzero(mechanics.store == number).tolist()
            counts = {self.tables.kinds[kind]: int(state[kind]) for kind in kinds}
            stores[f"store {number}: {total} of {mechanics.capacities[number]}"] = counts
        if len(mechanics.phase_entries) > 1 and not mechanics.hidden:
            title += f", regime {mechanics.phases(state[None])[0]}"
        return Scene(title, last, stores)

    @functools.cached_property
    def axes(self) -> list[Axis]:
        steps = np.eye(self.mechanics.size, dtype=np.int64)
        return [
            Axis(name, name, steps[kind], None, float(self.rates[kind]))
            for kind, name in enumerate(self.tables.kinds)
        ]

    @property
    def context(self) -> Floats:
        tables = self.tables
        money = tables.revenues[1:], tables.holding_costs.ravel(), tables.perish_values
        return np.concatenate([*money, tables.arrivals.ravel(), tables.perishing, *tables.switches])


class TabularProblem(BaseProblem):
    """A subclass is a frozen dataclass with `eq=False`, a `kind`, a `capacity` and a `name`.

    It writes `tables`, and can then be solved, played, trained on, saved and reported.
    """

    @abc.abstractmethod
    def tables(self) -> Tables:
        """The model of this problem, stated as tables."""

    @functools.cached_property
    def model(self) -> TabularModel:
        """The problem as a decision process."""
        return TabularModel(self.tables())
