"""`TypeMating-v0`, one plant at a time."""

from __future__ import annotations

import operator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools

from .catalog import DEFAULT_PROBLEM
from .files import ProblemLike, load_problem
from .paired.arrivals import seeded_streams
from .paired.dynamics import new_plant
from .paired.lanes import (
    NEEDS_RESET,
    NO_LIMIT,
    bad_action,
    lane_fields,
    make_spaces,
    new_outcome,
    reset_lanes,
    starting_states,
    step_lanes,
)
from .paired.problem import Problem
from .paired.rendering import RENDER_METADATA, check_render_mode, render_lane


class TypeMatingEnv(gym.Env[Array, int | np.integer[Any]]):
    """Each period a left and a right half of random types arrive; decide what to mate.

    Equal types are matched at once. The aim is the highest long-run reward per period.

    ## Observation space
    `Box(-(capacity+1), capacity+1, (T,), float32)`: left minus right halves of each type.
    The stock is the sum of the positive entries, in pairs.

    ## Action space
    `Discrete(T*(T-1) + 2)`:

    | action      | meaning                                             | legal when        |
    |-------------|-----------------------------------------------------|-------------------|
    | 0           | wait                                                | stock <= capacity |
    | 1 .. T(T-1) | mate left `t` with right `u`; `t != u`, row-major   | `n[t] > 0 > n[u]` |
    | last        | mate all stock by the best transportation plan      | stock > 0         |

    An illegal action counts as waiting; over capacity it becomes the legal pair of highest value.

    ## Reward
    What the action's matings earn, less the holding cost of every half left, plus what the
    arriving halves earn by matching.

    ## Episodes
    They start from empty stock, or from `reset(options={"stock": n})`. They never terminate, and
    `gym.make` truncates them after 1,000 periods. An episode's return leaves the last stock
    unsold, so it understates the gain; `info["stock_value"]` is what that stock would earn.

    ## Info
    `action_mask` (int8; `action_masks()` gives it as bool), and after a step `mating_revenue`,
    `match_revenue`, `holding_cost`, `stock_value`, `illegal_action` and `action_taken`.

    ## Arguments
    - `problem`: a name, a problem file or a `Problem`.
    - `render_mode`: `"ansi"` or `"rgb_array"`.
    - `arrivals`: recorded (left type, right type) pairs, as numbers or names, to play in place
      of random ones. Every episode starts at the first and is truncated after the last.
    """

    metadata: dict[str, Any] = RENDER_METADATA

    def __init__(
        self,
        problem: ProblemLike = DEFAULT_PROBLEM,
        render_mode: str | None = None,
        arrivals: ArrayLike | None = None,
    ) -> None:
        self._problem = load_problem(problem)
        self.render_mode = check_render_mode(render_mode)
        self.observation_space, self.action_space = make_spaces(self._problem)
        self._plant = new_plant(self._problem, np.zeros(1, np.uint64), arrivals)
        self._fields = lane_fields(self._plant)
        self._limit = len(self._plant.recording) or NO_LIMIT
        self._action = np.zeros(1, np.int64)
        self._outcome = new_outcome(1, self._problem.num_types, self._problem.num_actions)
        self._started = False

    @property
    def problem(self) -> Problem:
        """The problem being played."""
        return self._problem

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode. Without a seed the stream of arrivals goes on."""
        states = starting_states(self._problem, options, 1)
        super().reset(seed=seed)
        if seed is not None or not self._started:
            stream = int(self.np_random.integers(2**63)) if seed is None else seed
            self._plant.streams[:] = seeded_streams([stream])
        self._started = True
        observations, masks = self._outcome[:2]
        reset_lanes(*self._fields, np.ones(1, bool), states, observations, masks)
        return observations[0].copy(), {"action_mask": masks[0].copy()}

    def step(
        self, action: int | np.integer[Any]
    ) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Play one period."""
        try:
            self._action[0] = chosen = operator.index(action)
        except (TypeError, OverflowError):
            self._action[0] = chosen = self._only_entry(action)
        if not self._started:
            raise gym.error.ResetNeeded("Call reset() before step().")
        observations, masks, money, taken, flags = self._outcome
        ended = step_lanes(
            *self._fields,
            self._action,
            self._limit,
            False,
            observations,
            masks,
            money,
            taken,
            flags,
        )
        if ended < 0:
            if ended == NEEDS_RESET:
                raise gym.error.ResetNeeded("The recorded arrivals are used up; call reset().")
            raise bad_action(self._problem, action)
        reward, mating, match, holding, stock_value = money.ravel().tolist()
        action_taken = taken.item()
        info = {
            "action_mask": masks[0].copy(),
            "mating_revenue": mating,
            "match_revenue": match,
            "holding_cost": holding,
            "stock_value": stock_value,
            "illegal_action": action_taken != chosen,
            "action_taken": action_taken,
        }
        return observations[0].copy(), reward, False, ended > 0, info

    def _only_entry(self, action: object) -> int:
        """The action in a list or array of one, as a model's `predict` may give it."""
        given = np.asarray(
            action if isinstance(action, np.ndarray | list | tuple) else None, object
        )
        entry = given.item() if given.size == 1 else None
        if not isinstance(entry, int | np.integer) or not 0 <= entry < self._problem.num_actions:
            raise bad_action(self._problem, action)
        return int(entry)

    def action_masks(self) -> Bools:
        """(A,): which actions are legal now. sb3-contrib's MaskablePPO calls this."""
        if not self._started:
            raise gym.error.ResetNeeded("Call reset() before action_masks().")
        return np.array(self._outcome.masks[0], bool)

    def render(self) -> Any:
        """The stock and the last decision, as text or as an image."""
        return render_lane(self._problem, self._plant, 0, self.render_mode)
