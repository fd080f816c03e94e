"""Any model as a Gymnasium environment, one line at a time."""

from __future__ import annotations

import functools
import operator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools

from ..interface.lanes import NEEDS_RESET, NO_LIMIT, bad_action
from ..interface.problem import BaseProblem
from ..interface.streams import seeded_streams
from ..problems.files import ProblemLike, load_problem
from .base import BaseEnv, context_of, load_for, with_context
from .rendering import RENDER_METADATA, check_render_mode, render_scene


class ModelEnv(BaseEnv, gym.Env[Array, int | np.integer[Any]]):
    """One lane of a problem's model, with no time limit."""

    metadata: dict[str, Any] = RENDER_METADATA

    def __init__(
        self,
        problem: ProblemLike | None = None,
        render_mode: str | None = None,
        arrivals: ArrayLike | None = None,
        *,
        context: bool = False,
    ) -> None:
        problem = self.default_problem if problem is None else problem
        (self._problem,) = problems = load_for(self.env_id, load_problem(problem))
        model = self._problem.model
        self.render_mode = check_render_mode(render_mode)
        space, self.action_space = model.mechanics.spaces()
        self._context = context_of(problems) if context else None
        self.observation_space = (
            space if self._context is None else with_context(space, self._context)
        )
        self._lanes = model.lanes(problems, np.zeros(1, np.uint64), arrivals)
        self._limit = self._lanes.recorded or NO_LIMIT
        self._action = np.zeros(1, np.int64)
        self._info_keys = model.info_keys
        self._outcome = self._lanes.new_outcome(len(model.money_keys))
        self._started = self._seeded = False

    @property
    def problem(self) -> BaseProblem:
        """The problem being played."""
        return self._problem

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Setting it starts a new stream of arrivals, drawn from it."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._seed_stream(int(generator.integers(2**63)))

    def _seed_stream(self, seed: int) -> None:
        self._lanes.streams[:], self._seeded = seeded_streams([seed]), True

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode. Without a seed the stream of arrivals goes on."""
        states = self._lanes.starting_states(options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if seed is not None or not self._seeded:
            self._seed_stream(self.np_random_seed or 0)  # so that the seed reported repeats it
        self._lanes.reset(np.ones(1, bool), states, self._outcome)
        self._started = True
        return self._observation(), {"action_mask": self._outcome.masks[0].copy()}

    def _observation(self) -> Array:
        state: Array = self._outcome[0][0]
        return state.copy() if self._context is None else np.append(state, self._context)

    def step(
        self, action: int | np.integer[Any]
    ) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Act, hold, and take in what arrives."""
        try:
            self._action[0] = chosen = operator.index(action)
        except (TypeError, OverflowError):
            self._action[0] = chosen = self._only_entry(action)
        if not self._started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        arguments, state, mask, money = self._stepping
        ended = self._lanes.play(*arguments)
        if ended < 0:
            if ended == NEEDS_RESET:
                raise gym.error.ResetNeeded("The recorded arrivals are used up; call reset().")
            raise bad_action(self._lanes.mechanics, action)
        entries, taken = money.tolist(), self._lanes.decided.item()
        reward, entries[0] = entries[0], mask.copy()
        entries += taken != chosen, taken
        info = dict(zip(self._info_keys, entries))  # noqa: B905  # checking lengths takes time
        seen = state.copy() if self._context is None else self._observation()
        return seen, reward, False, ended > 0, info

    @functools.cached_property
    def _stepping(self) -> tuple[tuple[Any, ...], Array, Array, Array]:
        """The arguments of a step, and views of what it fills."""
        observations, masks, money, _ = outcome = self._outcome
        return (self._action, self._limit, False, *outcome), observations[0], masks[0], money[:, 0]

    def __getstate__(self) -> object:
        return {key: value for key, value in vars(self).items() if key != "_stepping"}

    def _only_entry(self, action: object) -> int:
        """The action in a list or array of one, as a model's `predict` may give it."""
        given = np.asarray(
            action if isinstance(action, np.ndarray | list | tuple) else None, object
        )
        entry = given.item() if given.size == 1 else None
        if not isinstance(entry, int | np.integer) or not 0 <= entry < self._problem.num_actions:
            raise bad_action(self._lanes.mechanics, action)
        return int(entry)

    def action_masks(self) -> Bools:
        """(A,): which actions are legal now. sb3-contrib's MaskablePPO calls this."""
        if not self._started:
            raise gym.error.ResetNeeded("Call reset() before action_masks().")
        return np.array(self._outcome.masks[0], bool)

    def render(self) -> Any:
        """The stock and the last decision, as text or as an image."""
        return self.render_mode and render_scene(self._lanes.scene(0), self.render_mode)
