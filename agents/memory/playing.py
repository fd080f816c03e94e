"""A trained `ppo-memory` as a policy of the environment's own observations."""

from __future__ import annotations

import copy

import numpy as np
from scipy import special

from type_mating.baselines.policies import Recurrent
from type_mating.core.arrays import Array, Ints
from type_mating.envs.interface.mechanics import Mechanics

from .averages import RunningAverages
from .networks import ScoreTable, Summaries, legal_moves, without_last_change

_MOST_KEPT = 2**22  # entries of the actor's table


class Player(Recurrent):
    """A copy of the actor as it is now. Its memory is the running averages, (B, M).

    A simulation meets the same stocks again and again, so the actor's table is kept for each.

    Args:
        sharpness: what turns scores into logits; None to play the best action.
    """

    def __init__(
        self,
        mechanics: Mechanics,
        memory: RunningAverages,
        summaries: Summaries,
        actor: ScoreTable,
        sharpness: float | None,
    ) -> None:
        self._mechanics, self._memory, self._sharpness = mechanics, memory, sharpness
        self._summaries, self._usual = summaries.frozen(), summaries.mean.numpy().copy()
        self._actor = copy.deepcopy(actor).requires_grad_(False)
        self._forget_tables()

    def initial(self, lanes: int) -> Array:
        """Each average starts at its mean in training, which favours no regime."""
        return np.tile(self._usual, (lanes, 1))

    def step(self, observations: Array, memory: Array) -> tuple[Array, Array]:
        """Actions (B,) or probabilities (B, A) for observations (B, O), and the new averages."""
        tables = self._tables_of(self._mechanics.as_states(observations))
        averages = self._memory.updated(memory, np.array(observations, np.float32, ndmin=2))
        scores = (tables @ self._summaries(averages)[:, :, None])[:, :, 0]
        if self._sharpness is None:
            return scores.argmax(axis=1), averages
        return special.softmax(self._sharpness * scores, axis=1), averages

    def first_step(self, observations: Array) -> Array:
        """The answer with nothing remembered: the whole policy, if the agent has no memory."""
        answer = self.step(observations, self.initial(len(np.atleast_2d(observations))))[0]
        return answer if np.ndim(observations) == 2 else answer[0]

    def _forget_tables(self) -> None:
        self._known = self._mechanics.new_index()
        shape = self._mechanics.num_actions, self._actor.out.out_features
        self._tables: Array = np.empty((0, *shape), np.float32)

    def _tables_of(self, states: Ints) -> Array:
        if self._tables.size > _MOST_KEPT:
            self._forget_tables()
        numbers = self._known.add(without_last_change(self._mechanics, states))
        if len(new := self._known.states[len(self._tables) :]):
            tables = self._actor(legal_moves(self._mechanics, new)).numpy()
            self._tables = np.concatenate([self._tables, tables])
        return self._tables.take(numbers, axis=0)
