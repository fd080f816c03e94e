"""What the JAX environments share: gymnax's interface, legal actions, and random draws."""

from __future__ import annotations

import functools
import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces
from numpy.typing import ArrayLike

from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError

from ..interface.mechanics import Mechanics
from ..interface.model import Model

# gymnax 1.x tells a time limit from a real ending; 0.0.9 has one flag for both.
_TRUNCATES = hasattr(environment.Environment, "is_truncated")
_CHOSEN = 0x7FFF << 16  # outranks all the `fallbacks`, whose low 16 bits are the action
_MOST_UNROLLED = 64  # beyond it, compiling takes longer than it saves
_WORD = 31
_Tree = TypeVar("_Tree")


class State(struct.PyTreeNode):  # type: ignore[misc]
    """One lane between two steps.

    Attributes:
        entries: (D,) int32, the model's state. It includes a hidden regime, so show a policy the
            observation instead.
        time: the steps taken in this episode.
    """

    entries: jax.Array
    time: jax.Array


class Params(struct.PyTreeNode):  # type: ignore[misc]
    """The parameters that every model has.

    Attributes:
        mechanics: the states and actions that they were made for. It is static, so it is checked
            when a step is traced, and costs nothing afterwards.
        max_steps_in_episode: the time limit; change it with `params.replace`.
        revenues: (A,), what each action earns.
        fallbacks: (A,), which rank the actions that replace an illegal one, as in the lanes.
    """

    mechanics: Mechanics = struct.field(pytree_node=False)
    max_steps_in_episode: int
    revenues: Floats
    fallbacks: Ints


class JaxEnv(environment.Environment):  # type: ignore[misc]
    """One lane of a model; `jax.vmap` makes many. `make` gives it.

    Observations, actions, rewards and `info` are those of the Gymnasium environment, but the mask
    is bool, and an action outside the space counts as illegal, since compiled code cannot raise.
    Nothing ever terminates. At the time limit `step` starts the next episode; `info["action_mask"]`
    then belongs to the new observation, and `info["final_observation"]` is the old episode's last.
    """

    _starts_at_random = False

    def __init__(self, model: Model, params: Any) -> None:
        self._name, self._mechanics, self._params = model.env_id, model.mechanics, params
        self._requirements = Requirements(self._required())

    # A model writes these four. A state comes to them as a list of its D entries.

    def _required(self) -> Bools:
        """(A, C): which of the `_conditions` each action needs in order to be legal."""
        raise NotImplementedError

    def _conditions(self, entries: list[jax.Array]) -> list[jax.Array]:
        """Whether each of C conditions holds. They depend on observed entries alone."""
        raise NotImplementedError

    def _start(self, key: jax.Array, params: Any) -> jax.Array:
        """(D,): an episode's first state. It uses the key only if `_starts_at_random`."""
        return jnp.asarray(self._mechanics.start, jnp.int32)

    def _play(
        self, key: jax.Array, entries: list[jax.Array], taken: jax.Array, params: Any
    ) -> tuple[list[jax.Array], jax.Array, dict[str, jax.Array]]:
        """The next state, the reward and the sums of money, after a legal action."""
        raise NotImplementedError

    def _checked(self, params: Any) -> Any:
        """The parameters, or else the environment's own. Those of another shape are refused."""
        params = self._params if params is None else params
        if not isinstance(params, Params):
            raise InputError(f"params is a {type(params).__name__}; give those that make returned.")
        if params.mechanics != self._mechanics:
            theirs, ours = params.mechanics.to_dict(), self._mechanics.to_dict()
            key = next(key for key in ours if theirs.get(key) != ours[key])
            raise InputError(
                f"params were made for a problem with {key} = {reprlib.repr(theirs.get(key))}, "
                f"and this environment has {key} = {reprlib.repr(ours[key])}. An environment "
                "fixes its states and actions, so use the one that make returned with these params."
            )
        if jnp.ndim(params.revenues) != 1:
            raise InputError(
                f"params hold {len(params.revenues)} problems, and a lane plays one; "
                "map over them with jax.vmap."
            )
        return params

    def _failed(self, entries: jax.Array) -> list[jax.Array]:
        return self._requirements.failed(self._conditions(columns(entries)))

    @functools.partial(jax.jit, static_argnames="self")
    def _legal(self, entries: jax.Array) -> jax.Array:
        failed = computed_once(self._failed(entries))
        return self._requirements.allow([bits[..., None] for bits in failed])

    def _resolve(self, entries: jax.Array, chosen: Any, params: Any) -> jax.Array:
        """The action that is carried out: the legal one of highest rank."""
        failed = self._failed(entries)

        def minus_rank(action: Any) -> jax.Array:
            rank = jnp.where(action == chosen, _CHOSEN | action, params.fallbacks[action])
            return jnp.where(self._requirements.allow(failed, action), -rank, 0)

        return -least(minus_rank, self.num_actions) & 0xFFFF

    def action_mask(self, state: State, params: Any = None) -> jax.Array:
        """Which actions are legal in a state.

        Args:
            state: of one lane, or of a batch of any shape.
            params: not needed, since the problem's numbers make no action legal or illegal.

        Returns:
            (..., A) bool.
        """
        return self._legal(state.entries)

    def observation_mask(self, observations: ArrayLike) -> jax.Array:
        """`action_mask` from observations, for a policy or a replay buffer that has no states.

        Args:
            observations: (..., D), as the environment gave them.

        Returns:
            (..., A) bool.
        """
        return self._legal(jnp.asarray(observations).astype(jnp.int32))

    def get_obs(self, state: State, params: Any = None, key: Any = None) -> jax.Array:
        """The observation of a state, in float32."""
        return state.entries[..., : self._mechanics.observation_size].astype(jnp.float32)

    def reset_env(self, key: jax.Array, params: Any) -> tuple[jax.Array, State]:
        """The first observation and state of an episode."""
        state = State(self._start(key, self._checked(params)), jnp.int32(0))
        return self.get_obs(state), state

    def step_env(self, key: jax.Array, state: State, action: Any, params: Any) -> tuple[Any, ...]:
        """One step, with no reset at the time limit."""
        params = self._checked(params)
        taken = computed_once(self._resolve(state.entries, action, params))
        entries, reward, money = self._play(key, columns(state.entries), taken, params)
        state = State(jnp.stack(computed_once(entries)), state.time + 1)
        observation = self.get_obs(state)
        info = money | {
            "action_mask": self.action_mask(state),
            "illegal_action": taken != action,
            "action_taken": taken,
            "discount": jnp.ones_like(reward),
            "terminated": self.is_terminated(state, params),
            "truncated": state.time >= params.max_steps_in_episode,
            "final_observation": observation,
        }
        return observation, state, reward, self.is_terminal(state, params), info

    @functools.partial(jax.jit, static_argnames="self")
    def step(self, key: jax.Array, state: State, action: Any, params: Any = None) -> Any:
        """One step, and a reset at the time limit.

        Returns:
            What the installed gymnax's environments return. Under 1.x that is the observation,
            the state, the reward, `terminated`, `truncated` and `info`. Under 0.0.9 one flag,
            `done`, stands in the place of those two.
        """
        params = self._checked(params)
        # gymnax's own `step` always splits the key, which takes half as long as the rest.
        key, reset_key = jax.random.split(key) if self._starts_at_random else (key, key)
        _, state, reward, ended, info = self.step_env(key, state, action, params)
        start = self.reset_env(reset_key, params)[1]
        state = jax.tree.map(functools.partial(jnp.where, info["truncated"]), start, state)
        flags = (ended, info["truncated"]) if _TRUNCATES else (ended,)
        info["action_mask"] = self.action_mask(state)
        return self.get_obs(state), state, reward, *flags, info

    def is_terminated(self, state: State, params: Any) -> jax.Array:
        """Always false: a line never stops."""
        return jnp.zeros_like(state.time, bool)

    def is_terminal(self, state: State, params: Any) -> jax.Array:
        """Whether the time limit is reached, under gymnax 0.0.9; else `is_terminated`."""
        if _TRUNCATES:
            return self.is_terminated(state, params)
        return state.time >= params.max_steps_in_episode

    @property
    def default_params(self) -> Any:
        """The parameters that `make` gave with the environment."""
        return self._params

    @property
    def name(self) -> str:
        """The id of the model's Gymnasium environment."""
        return self._name

    @property
    def num_actions(self) -> int:
        """A, the number of actions."""
        return self._mechanics.num_actions

    def action_space(self, params: Any = None) -> spaces.Discrete:
        """gymnax's form of the Gymnasium environment's action space."""
        return spaces.Discrete(self.num_actions)

    def observation_space(self, params: Any = None) -> spaces.Box:
        """gymnax's form of the Gymnasium environment's observation space."""
        box = self._mechanics.spaces()[0]
        return spaces.Box(jnp.asarray(box.low), jnp.asarray(box.high), box.shape, jnp.float32)

    def state_space(self, params: Any = None) -> spaces.Dict:
        """The limits of each field of a `State`."""
        params = self._params if params is None else params
        low, high = map(jnp.asarray, self._mechanics.limits)
        entries = spaces.Box(low, high, low.shape, jnp.int32)
        return spaces.Dict(
            {"entries": entries, "time": spaces.Discrete(params.max_steps_in_episode)}
        )


# Chances are whole numbers, so that an event whose chance is 0 never happens, even in float32. A
# draw has 31 bits, so that a chance of 1 fits a uint32 too. As in the compiled lanes, its outcome
# is the number of cuts that it reaches, where the cuts are the running sums of the chances.


def as_width(chances: ArrayLike) -> Array:
    """How many of the 2**31 draws each chance stands for."""
    return np.asarray(np.rint(np.multiply(chances, 2.0**31)), np.uint32)


def cuts_for_draws(chances: ArrayLike) -> Array:
    """The cuts between outcomes whose chances sum to 1 along the last axis."""
    return as_width(np.cumsum(chances, axis=-1)[..., :-1])


def draws(key: jax.Array, count: int) -> jax.Array:
    """(count,): independent draws."""
    return jax.random.bits(key, (count,), jnp.uint32) >> 1


def drawn_outcome(draw: jax.Array, cuts: Iterable[jax.Array]) -> jax.Array:
    """The number of the outcome that a draw stands for."""
    return sum(((draw >= cut).astype(jnp.int32) for cut in cuts), jnp.int32(0))


# Small sums, minima and masks, written so that XLA compiles them to quick loops over lanes.
# Under `vmap`, a reduction over a lane's few numbers costs XLA far more on a CPU than the same
# operations written out one by one, which it vectorises across the lanes. Together with
# `computed_once`, this makes a step several times quicker than the plain array code.


def columns(array: jax.Array) -> list[jax.Array]:
    """The slices of an array along its last axis."""
    return [array[..., k] for k in range(array.shape[-1])]


def computed_once(values: _Tree) -> _Tree:
    """The same values, kept from being computed anew inside each operation that uses them.

    On a CPU, XLA would repeat a lane's whole decision for every entry of its state and its mask.
    It drops an `optimization_barrier` before it fuses operations, but never fuses across a branch.
    """

    def behind_a_branch(kept: _Tree) -> Any:
        always = jax.lax.optimization_barrier(jnp.array(True))
        return jax.lax.cond(always, lambda: kept, lambda: jax.tree.map(jnp.zeros_like, kept))

    return cast(_Tree, jax.lax.platform_dependent(values, cpu=behind_a_branch, default=lambda v: v))


def least(function: Callable[[Any], jax.Array], count: int) -> jax.Array:
    """The minimum of `function(k)` for k below `count`. The function must also take an array."""
    if count > _MOST_UNROLLED:
        return function(np.arange(count, dtype=np.int32)).min()
    return functools.reduce(jnp.minimum, map(function, range(count)))


class Requirements:
    """Masks from a table (A, C) of which of C conditions each action requires, packed as bits."""

    def __init__(self, required: Bools) -> None:
        parts = (required[:, k : k + _WORD] for k in range(0, required.shape[1], _WORD))
        self._words = [(part << np.arange(part.shape[1])).sum(1).astype(np.int32) for part in parts]

    def failed(self, conditions: Sequence[jax.Array]) -> list[jax.Array]:
        """The conditions that do not hold, as words of bits, from whether each does (...)."""
        bits = [
            jnp.where(holds, 0, jnp.int32(1 << k % _WORD)) for k, holds in enumerate(conditions)
        ]
        return [sum(bits[k : k + _WORD]) for k in range(0, len(bits), _WORD)]

    def allow(self, failed: Sequence[jax.Array], actions: Any = slice(None)) -> jax.Array:
        """Whether the actions, by default all A, require none of the `failed` conditions."""
        unmet = (bits & word[actions] for bits, word in zip(failed, self._words, strict=True))
        return functools.reduce(jnp.bitwise_or, unmet) == 0
