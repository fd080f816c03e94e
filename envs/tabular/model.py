"""All that the seam asks of a model, worked out from its tables."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.index import StateIndex

from ..flows.prices import scale_of
from ..flows.recipes import Flows, best_flows
from ..interface.model import Axis, Events, Model
from ..interface.scene import Scene
from .lanes import TabularLanes
from .legality import best_of_each, fallbacks, preferences, resolve_each
from .mechanics import TabularMechanics
from .recording import NO_RECORDING, Recording, as_recording
from .tables import Tables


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
        self.rates = tables.shares @ tables.arrivals * self.steps_per_period
        costs = tables.shares @ tables.holding_costs * self.steps_per_period
        self.half_cost = float(self.rates @ costs / self.rates.sum())
        happening = np.append(tables.arrivals.any(axis=0), tables.perishing > 0)
        idle = tables.perishing.any() or tables.arrivals.sum(axis=1).min() < 1 - 1e-12
        self._possible = np.flatnonzero(np.append(happening, idle))  # as `stepping` numbers events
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
        return self.mechanics.in_phases(no_stock), self.tables.shares

    def resolve(self, states: Ints, chosen: Ints) -> Ints:
        taken, room = np.empty(len(states), np.int64), self.mechanics.room_for(states)
        given = np.ascontiguousarray(states, np.int16), np.ascontiguousarray(chosen, np.int64)
        resolve_each(*room, self._fallbacks, *given, taken)
        return taken

    def eager(self, states: Ints) -> Ints:
        chosen, room = np.empty(len(states), np.int64), self.mechanics.room_for(states)
        best_of_each(*room, self._eager, np.ascontiguousarray(states, np.int16), chosen)
        return chosen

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
            perishing = self.mechanics.counts(held) * tables.perishing
        else:
            rows, row_phases = phases, np.arange(len(tables.switches))
            perishing = np.zeros_like(tables.arrivals)
        chances = np.column_stack([tables.arrivals[row_phases], perishing])
        idle = 1 - chances.sum(axis=1)
        chances = np.column_stack([chances, np.where(idle > 1e-12, idle, 0)])[:, self._possible]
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
        """(P, D): what each event and then each switch of phase adds to a held state."""
        mechanics, one = self.mechanics, np.eye(len(self.rates), dtype=np.int16)
        changes = np.concatenate([one, -one, 0 * one[:1]])[self._possible]
        changes = np.tile(changes, (len(successors), 2 if mechanics.hidden else 1))
        switched = mechanics.phase_entries[successors] - mechanics.phase_entries[phase]
        return np.column_stack([changes, switched.repeat(len(self._possible), axis=0)])

    def lanes(
        self, problems: Sequence[Any], streams: Array, arrivals: ArrayLike | None
    ) -> TabularLanes:
        recording = NO_RECORDING if arrivals is None else self.recording(arrivals, problems[0].name)
        return TabularLanes(problems, streams, recording)

    def recording(self, arrivals: ArrayLike, problem: str) -> Recording:
        """Recorded arrivals as a user gives them for the problem of that name."""
        return as_recording(self.tables, arrivals)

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
        """A tenth of the largest value, plus holding two parts for a step."""
        return self.value_scale / 10 + 2 * self.half_cost / self.steps_per_period

    def expected_change(self, held: Ints) -> Floats:
        tables, mechanics = self.tables, self.mechanics
        if mechanics.hidden:
            arriving = tables.shares @ tables.arrivals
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
