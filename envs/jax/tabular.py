"""One step of a tabular model in JAX: act, hold, an event, and a switch of phase.

It plays the queue and the assembly model, and any other that is stated as tables.
"""

from __future__ import annotations

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from type_mating.core.arrays import Array, Bools, Floats

from ..tabular.legality import fallbacks
from ..tabular.mechanics import TabularMechanics
from ..tabular.model import TabularModel
from .base import JaxEnv, Params, as_width, computed_once, cuts_for_draws, drawn_outcome, draws


class TabularParams(Params):
    """A problem's tables, with K kinds and R phases, and its chances as `draws` need them.

    Attributes:
        scrapped: (A,), the part of each revenue that `info` reports as scrap.
        holding_costs: (R, K), what a waiting part costs a step.
        arrival_cuts: (R, K), of each kind's arrival. A draw past the last brings no part.
        perish_widths: (K,), the chance that one waiting part perishes in a step.
        perish_values: (K,), what a part earns by perishing.
        switch_cuts: (R, R - 1), of the next phase.
        start_cuts: of the state that an episode begins in.
    """

    scrapped: Floats
    holding_costs: Floats
    arrival_cuts: Array
    perish_widths: Array
    perish_values: Floats
    switch_cuts: Array
    start_cuts: Array


class TabularEnv(JaxEnv):
    """`TypeMatingQueue-v0` and `TypeMatingAssembly-v0`."""

    _mechanics: TabularMechanics

    def __init__(self, model: TabularModel, params: Any) -> None:
        takes = model.mechanics.takes
        self._amounts = np.unique([[k, takes[a, k]] for a, k in np.argwhere(takes)], axis=0)
        self._starts, self._money_keys = model.starts[0], model.money_keys
        self._starts_at_random = len(self._starts) > 1
        super().__init__(model, params)

    @staticmethod
    def tabulate(problem: Any) -> TabularParams:
        """The parameters of a problem, as NumPy arrays."""
        model = problem.model
        return TabularParams(
            mechanics=model.mechanics,
            max_steps_in_episode=model.episode_steps,
            revenues=model.revenues,
            fallbacks=fallbacks(model.revenues[None])[:, 0],
            scrapped=model.scrapped,
            holding_costs=model.holding_costs,
            arrival_cuts=as_width(model.arrivals.cumsum(axis=1)),
            perish_widths=as_width(model.perishing),
            perish_values=model.perish_values,
            switch_cuts=cuts_for_draws(model.switches),
            start_cuts=cuts_for_draws(model.starts[1]),
        )

    def _required(self) -> Bools:
        """An action needs its parts, room in each store that it takes nothing from, and not to be
        in a phase that does not offer it.
        """
        mechanics, (kinds, counts) = self._mechanics, self._amounts.T
        parts = mechanics.takes[:, kinds] == counts
        return np.hstack([parts, mechanics.totals(mechanics.takes) == 0, ~mechanics.offered.T])

    def _conditions(self, entries: list[jax.Array]) -> list[jax.Array]:
        mechanics, phase = self._mechanics, self._phase(entries)
        parts = [entries[kind] >= count for kind, count in self._amounts.tolist()]
        room = [
            (sum(itertools.compress(entries, mechanics.store == store)) <= capacity)
            | (phase == mechanics.unlimited)
            for store, capacity in enumerate(mechanics.capacities.tolist())
        ]
        return [*parts, *room, *(phase != other for other in range(len(mechanics.offered)))]

    def _phase(self, entries: list[jax.Array]) -> Any:
        """An observation that hides the phase gives 0, which offers the same actions as any."""
        weights = self._mechanics.conditions.phase_weights.tolist()
        return sum(weight * n for weight, n in zip(weights, entries, strict=False) if weight)

    def _start(self, key: jax.Array, params: Any) -> jax.Array:
        number = drawn_outcome(draws(key, 1)[0], params.start_cuts) if self._starts_at_random else 0
        return jnp.asarray(self._starts, jnp.int32)[number]

    def _play(
        self, key: jax.Array, entries: list[jax.Array], taken: jax.Array, params: Any
    ) -> tuple[list[jax.Array], jax.Array, dict[str, jax.Array]]:
        mechanics, phase = self._mechanics, self._phase(entries)
        kinds, has_phases = range(len(mechanics.store)), len(mechanics.offered) > 1
        after = [entries[k] - jnp.asarray(mechanics.takes[:, k], jnp.int32)[taken] for k in kinds]
        holding = sum(params.holding_costs[phase, k] * after[k] for k in kinds)

        # Event k is the arrival of kind k, event K + k is one such part perishing, 2K is nothing.
        cuts = [params.arrival_cuts[phase, k] for k in kinds]
        if "perish_revenue" in self._money_keys:
            for k in kinds:
                cuts.append(cuts[-1] + params.perish_widths[k] * after[k].astype(jnp.uint32))
        drawn = draws(key, 2 if has_phases else 1)
        event = drawn_outcome(drawn[0], cuts)
        if len(cuts) == len(kinds):
            event = jnp.where(event == len(kinds), 2 * len(kinds), event)
        if has_phases:
            phase = drawn_outcome(drawn[1], params.switch_cuts[phase])
        event, phase, after = computed_once((event, phase, after))

        changes = [(event == k).astype(jnp.int32) - (event == len(kinds) + k) for k in kinds]
        entries = [count + change for count, change in zip(after, changes, strict=True)]
        if mechanics.hidden:
            entries += changes
        entries += [jnp.asarray(column, jnp.int32)[phase] for column in mechanics.phase_entries.T]

        revenue, scrap = params.revenues[taken], params.scrapped[taken]
        perished = sum(jnp.where(changes[k] < 0, params.perish_values[k], 0) for k in kinds)
        money = {
            "mating_revenue": revenue - scrap,
            "scrap_revenue": scrap,
            "holding_cost": holding,
            "perish_revenue": perished,
        }
        return entries, revenue - holding + perished, {key: money[key] for key in self._money_keys}
