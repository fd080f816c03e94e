"""The JAX environment beside gymnax's CartPole, and a jitted policy beside a NumPy one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from type_mating.envs.problems.actions import action_masks
from type_mating.envs.problems.files import load_problem
from type_mating.evaluation.gain import evaluate

from .timing import Effort, Measurement, Work, alternate, installed

PROBLEMS = ("paper-11", "kits-1")
# Past both time limits, so that every repeat includes an automatic reset of each lane.
STEPS = 2100


def in_jax(effort: Effort) -> Iterator[Measurement]:
    """Steps under one `scan`, and the evaluation of a policy, with its compilation."""
    lanes = 64 if effort.quick else 4096
    if not installed("gymnax"):
        yield Measurement("JAX step", "", None, "gymnax CartPole", remark="needs the jax extra")
        return
    import gymnax
    import jax

    from type_mating.envs.jax import make

    jax.config.update("jax_platforms", "cpu")
    cartpole = _scanning(lanes, *gymnax.make("CartPole-v1"))
    for name in PROBLEMS:
        times = alternate(effort.repeats, _scanning(lanes, *make(name)), cartpole)
        cost, other = (1e9 * time / (lanes * STEPS) for time in times)
        work = f"JAX step of {name}, {lanes:,} lanes"
        yield Measurement(work, "ns a step", cost, "gymnax CartPole", other, target=1)
    yield _jitted_policy(effort)


def _scanning(lanes: int, env: Any, params: Any) -> Work:
    """Step any gymnax environment with actions from its whole space.

    The observation, reward and mask of each step are carried to the next, as a policy would need
    them, so that the compiler cannot leave them out.
    """
    import jax

    actions = jax.random.randint(jax.random.key(1), (97, lanes), 0, env.num_actions)

    def step(carried: Any, number: Any) -> Any:
        keys = jax.random.split(jax.random.fold_in(jax.random.key(0), number), lanes)
        observations, states, rewards, *_, info = jax.vmap(env.step, (0, 0, 0, None))(
            keys, carried[0], actions[number % len(actions)], carried[1]
        )
        return (states, carried[1], observations, rewards, info.get("action_mask")), None

    @jax.jit  # type: ignore[untyped-decorator]
    def play(params: Any) -> Any:
        states = jax.vmap(env.reset, (0, None))(jax.random.split(jax.random.key(2), lanes), params)
        first, _ = step((states[1], params), 0)
        return jax.lax.scan(step, first, np.arange(1, STEPS))[0]

    return lambda: jax.block_until_ready(play(params))


def _jitted_policy(effort: Effort) -> Measurement:
    """One untrained network, written once for both libraries, and jitted anew in each repeat."""
    import jax

    from type_mating.envs.jax import make

    problem = load_problem("paper-11").replace(**{"capacity": 6} if effort.quick else {})
    env, random = make(problem)[0], np.random.default_rng(0)
    shapes = (4, 64), (64, 64), (64, problem.num_actions)
    layers = [random.normal(0, shape[0] ** -0.5, shape).astype(np.float32) for shape in shapes]

    def choose(library: Any, observations: Any, masks: Any) -> Any:
        hidden = library.tanh(library.tanh(observations @ layers[0]) @ layers[1])
        # It mostly waits, and so reaches many states, which `evaluate` finds a few at a time.
        scores = hidden @ layers[2] + np.eye(problem.num_actions, dtype=np.float32)[0] * 10
        return library.where(masks, scores, -np.inf).argmax(axis=1)

    def jitted() -> None:
        evaluate(problem, jax.jit(lambda n: choose(jax.numpy, n, env.observation_mask(n))))

    def plain() -> None:
        evaluate(problem, lambda n: choose(np, n, action_masks(problem, n)))

    cost, other = alternate(effort.repeats, jitted, plain)
    return Measurement("evaluate a jitted policy", "s", cost, "a NumPy policy", other, target=0.5)
