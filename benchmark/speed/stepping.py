"""Stepping, through the public interface, with random actions and resets included."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from type_mating.envs.problems import action_masks, load_problem
from type_mating.envs.problems.families import random_problem
from type_mating.evaluation.gain import evaluate

from . import Effort, Measurement, Work, alternate, installed

ENV_ID, QUEUE_ID = "TypeMating-v0", "TypeMatingQueue-v0"
# Past both time limits, so that every repeat includes an automatic reset of each lane.
STEPS = 2100


def uniform_actions(choices: int, lanes: int) -> list[Any]:
    """Actions for each step, from the whole space; too many for a processor to learn."""
    drawn = np.random.default_rng(0).integers(choices, size=(97, lanes))
    return [drawn[step % len(drawn)] for step in range(STEPS)]


def playing(envs: Any, actions: list[Any]) -> Work:
    """Reset a vector environment of any library, and step it with each of `actions`."""

    def work() -> None:
        envs.reset()
        for row in actions:
            envs.step(row)

    return work


def _vector(env_id: str, lanes: int, **options: Any) -> Work:
    envs: Any = gym.make_vec(env_id, lanes, vectorization_mode="vector_entry_point", **options)
    return playing(envs, uniform_actions(envs.single_action_space.n, lanes))


def _scalar(env_id: str, steps: int) -> Work:
    env: Any = gym.make(env_id)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=steps).tolist()

    def work() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return work


def _compared(
    effort: Effort, work: str, ours: Work, peer: str, theirs: Work, steps: int, target: float | None
) -> Measurement:
    cost, other = (1e9 * time / steps for time in alternate(effort.repeats, ours, theirs))
    return Measurement(work, "ns a step", cost, peer, other, target)


def against_cartpole(effort: Effort) -> Iterator[Measurement]:
    """The vector and the scalar environment, beside the cheapest classic one."""
    many = 256 if effort.quick else 4096
    for label, name, lanes, info, target in (
        ("vector step", "paper-11", many, "full", 4),
        ("vector step", "paper-11", 64, "full", 4),
        ("mask-only step", "paper-11", many, "mask", 8),
        ("queue vector step", "grades3x4", many, "full", None),
        ("queue mask-only step", "grades3x4", many, "mask", 3),
        ("kits-1 mask-only step", "kits-1", many, "mask", 3),
    ):
        ours = _vector(load_problem(name).model.env_id, lanes, problem=name, info=info)
        theirs = _vector("CartPole-v1", lanes)
        work = f"{label}, {lanes:,} lanes"
        yield _compared(effort, work, ours, "Gymnasium CartPole", theirs, lanes * STEPS, target)
    work = f"vector step, {many:,} lanes"
    if installed("envpool"):
        import envpool

        pool = envpool.make("CartPole-v1", env_type="gymnasium", num_envs=many, num_threads=1)
        theirs = playing(pool, [row.astype(np.int32) for row in uniform_actions(2, many)])
        ours = _vector(ENV_ID, many)
        yield _compared(effort, work, ours, "EnvPool CartPole", theirs, many * STEPS, 20)
    else:
        yield Measurement(work, "", None, "EnvPool CartPole", remark="needs envpool")
    steps = 10 * many
    ours, theirs = _scalar(ENV_ID, steps), _scalar("CartPole-v1", steps)
    yield _compared(effort, "scalar step", ours, "Gymnasium CartPole", theirs, steps, 1.5)


def against_one_problem(effort: Effort) -> Iterator[Measurement]:
    """A different problem in every lane, which may take half as long again as one in all."""
    lanes = 64 if effort.quick else 4096
    for env_id, family in ((ENV_ID, "tolerance"), (QUEUE_ID, "queue")):
        problems = [random_problem(seed, family=family) for seed in range(lanes)]
        for info in ("full", "mask"):
            ours, one = (
                _vector(env_id, lanes, problem=p, info=info) for p in (problems, problems[0])
            )
            work = f"{lanes:,} {family} problems, {info} info"
            yield _compared(effort, work, ours, "one problem", one, lanes * STEPS, 0.67)


def against_dummy_vec_env(effort: Effort) -> Iterator[Measurement]:
    """`make_sb3_env`, beside what Stable-Baselines3 would wrap the scalar environment in."""
    lanes = 16 if effort.quick else 256
    work = f"make_sb3_env, {lanes} lanes"
    if not installed("stable_baselines3"):
        yield Measurement(work, "", None, "DummyVecEnv", remark="needs the agents extra")
        return
    from stable_baselines3.common.vec_env import DummyVecEnv

    from type_mating.agents import make_sb3_env

    envs: Any = make_sb3_env(num_envs=lanes)
    actions = uniform_actions(envs.action_space.n, lanes)
    theirs = playing(DummyVecEnv([functools.partial(gym.make, ENV_ID)] * lanes), actions)
    yield _compared(effort, work, playing(envs, actions), "DummyVecEnv", theirs, lanes * STEPS, 20)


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
    for name in ("paper-11", "kits-1"):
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
