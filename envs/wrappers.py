"""Optional wrappers that make learning easier, scalar and vector, for any RL library.

Apply them in this order, innermost first: shape, centre, scale. Rewards are noisy by several
units a period while a decision is worth hundredths, so the first two matter most.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError, real_number

from .environments import as_plain
from .interface.problem import BaseProblem
from .paired.problem import Problem
from .paired.stock_value import StockValueChange

__all__ = [
    "BoolMask",
    "CenterReward",
    "MaskObservation",
    "ScaleObservation",
    "ShapeReward",
    "VectorBoolMask",
    "VectorCenterReward",
    "VectorMaskObservation",
    "VectorScaleObservation",
    "VectorShapeReward",
]

_Env = gym.Env[Any, Any]
_Info = dict[str, Any]
_Step = tuple[Any, Any, Any, Any, _Info]


class _Rewriting:
    """For a scalar or a vector wrapper that rewrites what both `reset` and `step` give."""

    env: Any

    def _rewritten(self, observation: Any, info: _Info) -> tuple[Any, _Info]:
        raise NotImplementedError

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, _Info]:
        """Start an episode."""
        return self._rewritten(*self.env.reset(seed=seed, options=options))

    def step(self, action: Any) -> _Step:
        """Play one step."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        observation, info = self._rewritten(observation, info)
        return observation, reward, terminated, truncated, info


class _VectorWrapper(VectorWrapper):
    """The base of this package's vector wrappers."""

    @property
    def autoreset_mode(self) -> Any:
        """That of the environment. TorchRL looks for it here, on the outermost wrapper."""
        return self.metadata["autoreset_mode"]


class _VectorRewriting(_Rewriting, _VectorWrapper):
    def step(self, actions: Any) -> _Step:  # by the name that Gymnasium gives the argument here
        """Play one step in every lane."""
        return super().step(actions)


class ScaledBox(spaces.Box):
    """The space of scaled observations. A model keeps it, so `evaluate` can scale them alike."""

    def __init__(self, space: Any, scale: float) -> None:
        self.factor = np.float32(real_number("scale", scale, low=1e-6))
        super().__init__(space.low * self.factor, space.high * self.factor, dtype=np.float32)


class _Shaper:
    """Potential-based shaping of the expected reward, for some lanes of one problem.

    It gives the action's revenue + E[the rest of the reward + P(next state)] - P(state). The
    potential `P` is the stock at `prices`, one for each kind of part. By default it is what mating
    all would earn in the paired model, and elsewhere has prices half a unit below the fluid ones.
    `P` cancels along a trajectory and the expectation is over the event alone, so every policy
    keeps its gain.
    """

    def __init__(self, problem: BaseProblem, prices: ArrayLike | None, lanes: int) -> None:
        self._model = model = problem.model
        self._change: Callable[[Ints, Ints], Floats] = self._priced_change
        if prices is not None:
            self._prices = _checked_prices(prices, len(model.rates))
        elif isinstance(problem, Problem):
            self._change = StockValueChange(problem, lanes)
        else:
            self._prices = model.fluid_prices - model.unit / 2

    def _priced_change(self, states: Ints, afterstates: Ints) -> Floats:
        model, prices = self._model, self._prices
        by_action = model.stock_price(prices, afterstates) - model.stock_price(prices, states)
        return np.asarray(model.expected_change(afterstates) @ prices + by_action)

    def __call__(self, states: Ints, actions: Ints) -> Floats:
        """(B,): the shaped reward of an action in each state."""
        _, afterstates, revenue = self._model.carry_out(states, actions)
        return revenue + self._model.earnings(afterstates) + self._change(states, afterstates)


def _checked_prices(prices: ArrayLike, kinds: int) -> Floats:
    with contextlib.suppress(TypeError, ValueError):
        if np.isfinite(checked := np.array(prices, float).reshape(kinds)).all():
            return checked
    raise InputError(
        f"prices is {prices!r}; give {kinds} numbers: one for each left type and then each right "
        "type, or for each kind."
    )


class _RunningMoments:
    """Centres and scales rewards, by fixed figures or by those of recent rewards."""

    _MEMORY = 50_000

    def __init__(self, center: float | None, scale: float | None) -> None:
        self._center = None if center is None else real_number("center", center)
        self._scale = None if scale is None else real_number("scale", scale, low=1e-100)
        self._count, self._mean, self._variance = 0, 0.0, 0.0

    def note(self, count: int, mean: float, variance: float) -> None:
        """Take in the moments of some more rewards."""
        self._count = min(self._count, self._MEMORY) + count
        weight, shift = count / self._count, mean - self._mean
        self._mean += weight * shift
        self._variance += weight * (variance + (1 - weight) * shift**2 - self._variance)

    def centred(self, rewards: Any) -> Any:
        """One reward or many, centred and scaled."""
        center = self._mean if self._center is None else self._center
        deviation = max(math.sqrt(self._variance), 1e-6 * abs(self._mean)) or 1.0
        return (rewards - center) * (self._scale or 1 / deviation)


def _problems_of(env: Any) -> Sequence[BaseProblem]:
    """The problems that an environment plays; lane `i` has number `i % len`."""
    base = env.unwrapped
    problems = getattr(base, "problems", None) or [getattr(base, "problem", None)]
    if problems[0] is None and hasattr(base, "get_attr"):
        problems = base.get_attr("problem")
    if not isinstance(problems[0], BaseProblem):
        raise InputError(f"env is {env}; give an environment of this package.")
    return problems[:1] if len(set(problems)) == 1 else problems


def _states(problem: BaseProblem, space: Any, observations: Array) -> Ints:
    mechanics = problem.mechanics
    observations = observations[..., : mechanics.observation_size]  # without any context
    if isinstance(space, ScaledBox):
        observations = np.rint(observations / space.factor)
    return mechanics.as_states(observations)


class ShapeReward(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Replace the reward by its expectation, plus the change in what the stock is worth.

    Every policy keeps its gain. It reads the problem, so an agent that uses it is *informed*.

    Args:
        env: an environment of this package.
        prices: one for each left type and then each right type, or for each kind, to value the
            stock at. By default the paired model's stock is worth what mating all of it would earn,
            which takes T * T small solves a step, and others a little below their fluid prices.
            Generous prices make a discounted agent hoard: it never sees stock fail to fetch them.
    """

    def __init__(self, env: _Env, prices: ArrayLike | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, prices=as_plain(prices))
        super().__init__(env)
        (self._problem,) = _problems_of(env)
        self._shape = _Shaper(self._problem, prices, lanes=1)

    def reset(
        self, *, seed: Any = None, options: Any = None, **arguments: Any
    ) -> tuple[Any, _Info]:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options, **arguments)
        self._states = _states(self._problem, self.observation_space, observation)
        return observation, info

    def step(self, action: Any) -> _Step:
        """Play one step."""
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = self._shape(self._states, np.array([info["action_taken"]])).item()
        self._states = _states(self._problem, self.observation_space, observation)
        return observation, reward, terminated, truncated, info


class CenterReward(gym.RewardWrapper[Any, Any], gym.utils.RecordConstructorArgs):
    """Give `(reward - center) * scale`. Nothing ever terminates, so the best policy is the same.

    Args:
        env: any environment.
        center: by default the mean of recent rewards.
        scale: None divides by the standard deviation of recent rewards.
    """

    def __init__(self, env: _Env, center: float | None = None, scale: float | None = 1.0) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, **as_plain({"center": center, "scale": scale})
        )
        super().__init__(env)
        self._moments = _RunningMoments(center, scale)

    def reward(self, reward: Any) -> float:
        """The centred reward."""
        self._moments.note(1, float(reward), 0.0)
        return float(self._moments.centred(float(reward)))


class ScaleObservation(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Multiply observations by `scale`. `evaluate` does the same for an SB3 model trained so.

    Args:
        env: an environment of this package.
        scale: a positive factor.
    """

    def __init__(self, env: _Env, scale: float = 0.25) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, scale=as_plain(scale))
        super().__init__(env)
        self.observation_space = self._space = ScaledBox(env.observation_space, scale)

    def observation(self, observation: Array) -> Array:
        """The scaled observation."""
        return observation * self._space.factor


class _VectorRewards(_VectorWrapper):
    """Changes the rewards of the lanes that played, and leaves 0 to those that were reset."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._next_step = AutoresetMode(mode) is AutoresetMode.NEXT_STEP
        self._playing = np.ones(self.num_envs, bool)

    def _rewards(self, step: _Step, actions: Any, playing: Bools) -> Floats:
        raise NotImplementedError

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes."""
        chosen = (options or {}).get("reset_mask", True)
        observations, info = self.env.reset(seed=seed, options=options)
        self._playing |= chosen
        self._observations = observations.copy()
        return observations, info

    def step(self, actions: Any) -> _Step:
        """Play one step in every lane."""
        observations, _, terminated, truncated, info = step = self.env.step(actions)
        rewards = self._rewards(step, actions, self._playing)
        if self._next_step:
            self._playing = ~(terminated | truncated)
        self._observations = observations.copy()
        return observations, rewards, terminated, truncated, info


class VectorShapeReward(_VectorRewards):
    """`ShapeReward` for a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], prices: ArrayLike | None = None) -> None:
        super().__init__(env)
        self._problems = _problems_of(env)[: self.num_envs]
        self._shapers = [
            _Shaper(problem, prices, lanes=len(range(first, self.num_envs, len(self._problems))))
            for first, problem in enumerate(self._problems)
        ]

    def _rewards(self, step: _Step, actions: Any, playing: Bools) -> Floats:
        states = _states(self._problems[0], self.single_observation_space, self._observations)
        # A wrapper below may have changed the actions, so `info` is believed where it tells.
        taken = np.where(playing, actions, 0).astype(np.int64)
        *_, info = step
        for told in (info, info.get("final_info", {})):
            if "action_taken" in told:
                taken = np.where(told["_action_taken"], told["action_taken"], taken)
        shaped, count = np.empty(self.num_envs), len(self._shapers)
        for first, shape in enumerate(self._shapers):
            own = slice(first, None, count)
            shaped[own] = shape(np.ascontiguousarray(states[own]), np.ascontiguousarray(taken[own]))
        return np.where(playing, shaped, 0)


class VectorCenterReward(_VectorRewards):
    """`CenterReward` for a vector environment; the lanes share one running mean."""

    def __init__(
        self, env: VectorEnv[Any, Any, Any], center: float | None = None, scale: float | None = 1.0
    ) -> None:
        super().__init__(env)
        self._moments = _RunningMoments(center, scale)

    def _rewards(self, step: _Step, actions: Any, playing: Bools) -> Floats:
        centred, rewards = np.zeros(self.num_envs), step[1][playing]
        if len(rewards):
            self._moments.note(len(rewards), float(rewards.mean()), float(rewards.var()))
        centred[playing] = self._moments.centred(rewards)
        return centred


class VectorScaleObservation(_VectorRewriting):
    """`ScaleObservation` for a vector environment, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scale: float = 0.25) -> None:
        super().__init__(env)
        self.single_observation_space = space = ScaledBox(env.single_observation_space, scale)
        self.observation_space = batch_space(space, self.num_envs)
        self._factor = space.factor

    def _rewritten(self, observation: Any, info: _Info) -> tuple[Any, _Info]:
        for lane in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][lane] = info["final_obs"][lane] * self._factor
        return observation * self._factor, info


# The mask of legal actions, in the forms that other libraries read. The environments put it in
# `info["action_mask"]` as int8, which Gymnasium's `sample` needs.


def _space_with_mask(observations: Any, actions: Any) -> spaces.Dict:
    return spaces.Dict(obs=observations, mask=spaces.Box(0, 1, (int(actions.n),), np.bool_))


def _mask_in(info: _Info) -> Any:
    if "action_mask" not in info:
        raise InputError(
            'The environment has no info["action_mask"]; wrap a type-mating environment, '
            "inside any wrapper that changes its info."
        )
    return np.array(info["action_mask"], bool)


class BoolMask(_Rewriting, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Make `info["action_mask"]` bool, and the numbers in `info` NumPy's, as TorchRL needs.

    Args:
        env: a type-mating environment.

    Examples:
        >>> BoolMask(gym.make("TypeMating-v0")).reset(seed=0)[1]["action_mask"][:3]
        array([ True, False, False])
    """

    def __init__(self, env: _Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def _rewritten(self, observation: Any, info: _Info) -> tuple[Any, _Info]:
        numbers = {key: np.array(v)[()] for key, v in info.items() if isinstance(v, int | float)}
        return observation, info | numbers | {"action_mask": _mask_in(info)}


class VectorBoolMask(_VectorRewriting):
    """`BoolMask` for a vector environment, in any autoreset mode.

    Args:
        env: a type-mating vector environment.
    """

    def _rewritten(self, observation: Any, info: _Info) -> tuple[Any, _Info]:
        if "final_info" in info:
            info = info | {"final_info": self._rewritten(None, info["final_info"])[1]}
        return observation, info | {"action_mask": _mask_in(info)}


class MaskObservation(_Rewriting, gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Observe `{"obs": observation, "mask": bool mask}`, as Tianshou and TorchRL can read.

    Apply it last, outside the wrappers that scale observations or shape rewards.

    Args:
        env: a type-mating environment.

    Examples:
        >>> observation, _ = MaskObservation(gym.make("TypeMating-v0")).reset(seed=0)
        >>> observation["obs"].shape, observation["mask"].shape
        ((4,), (14,))
    """

    def __init__(self, env: _Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.observation_space = _space_with_mask(env.observation_space, env.action_space)

    def _rewritten(self, observation: Any, info: _Info) -> tuple[Any, _Info]:
        return {"obs": observation, "mask": _mask_in(info)}, info


class VectorMaskObservation(_VectorRewriting):
    """`MaskObservation` for a vector environment, in any autoreset mode.

    Args:
        env: a type-mating vector environment.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        actions: Any = env.single_action_space
        space = _space_with_mask(env.single_observation_space, actions)
        self.single_observation_space = space
        self.observation_space = batch_space(space, self.num_envs)
        self._masks = np.zeros((self.num_envs, int(actions.n)), bool)

    def _rewritten(self, observation: Any, info: _Info) -> tuple[Any, _Info]:
        if "final_obs" in info:
            ended, finals = info["_final_obs"], info["final_obs"]
            last = {"obs": np.zeros_like(observation), "mask": _mask_in(info["final_info"])}
            for lane in np.flatnonzero(ended):
                last["obs"][lane] = finals[lane]
                finals[lane] = {key: rows[lane].copy() for key, rows in last.items()}
            # TorchRL looks for a dict observation's last parts here, and else takes zeros.
            info["final_info"] |= last | {f"_{key}": ended.copy() for key in last}
        # A reset of some lanes gives the masks of those alone.
        np.copyto(self._masks, _mask_in(info), where=info["_action_mask"][:, None])
        return {"obs": observation, "mask": self._masks.copy()}, info
