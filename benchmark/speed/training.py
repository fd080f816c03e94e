"""Training beside its peers: the processor time to a policy within 0.5% of the optimum.

Imports and scoring are left out, and JAX's compilation is counted. A trainer whose learning rate
falls to 0 over its budget starts afresh with a larger one until it ends within the gap, and only
that last training is counted.
"""

from __future__ import annotations

import functools
import runpy
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from type_mating.evaluation.gain import evaluate
from type_mating.evaluation.task import Task

from . import Effort, Measurement, installed

_PROBLEM, _GAP_PERCENT, _MOST_SECONDS = "paper-11", 0.5, 90
_BUDGETS = [2048 * round(8 * 2 ** (k / 2)) for k in range(15)]  # from 16,384 steps to 2 million
_JAX_RECIPE = Path("examples/jax_ppo.py")

# From a seed, to a function that trains up to so many steps and gives the policy and all its time.
_Trainer = Callable[[int], Callable[[int], tuple[Any, float]]]


def against_other_trainers(effort: Effort) -> Iterator[Measurement]:
    """`ppo-average` beside stock MaskablePPO and the JAX recipe, with a seed for each repeat."""
    work = f"ppo-average to a gap of {_GAP_PERCENT}% on {_PROBLEM}"
    if not installed("stable_baselines3"):
        yield Measurement(work, "", None, "MaskablePPO", remark="needs the agents extra")
        return
    _ours(0)(4096)  # loads the kernels
    ours, words = _time_to_gap(_ours, effort)
    for name, trainer in (("stock MaskablePPO", _stock), ("the JAX recipe", _jax_recipe)):
        if trainer is _jax_recipe and not (installed("gymnax") and _JAX_RECIPE.exists()):
            yield Measurement(work, "s", ours, name, remark="needs the jax extra, in a clone")
            continue
        theirs, their_words = _time_to_gap(trainer, effort)
        yield Measurement(work, "s", ours, name, theirs, 2, f"ours {words}; theirs {their_words}")


def _time_to_gap(trainer: _Trainer, effort: Effort) -> tuple[float, str]:
    """The median time over the seeds, and in words each seed's steps, and if it fell short."""
    times, words = [], []
    for seed in range(effort.repeats):
        train = trainer(seed)
        for steps in [4096] if effort.quick else _BUDGETS:
            policy, seconds = train(steps)
            gap = evaluate(_PROBLEM, policy).gap_percent or 0.0
            if gap <= _GAP_PERCENT or seconds > _MOST_SECONDS:
                break
        times.append(seconds)
        words.append(f"{steps:,} steps" + f" (stopped at {gap:.1f}%)" * (gap > _GAP_PERCENT))
    return statistics.median(times), ", ".join(words)


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def _ours(seed: int) -> Callable[[int], tuple[Any, float]]:
    from type_mating.agents.training import learn

    return lambda steps: _timed(
        lambda: learn(Task(_PROBLEM, seed, steps), "ppo-average", curve_points=0, progress=False)
    )


def _stock(seed: int) -> Callable[[int], tuple[Any, float]]:
    """With its defaults, on a `DummyVecEnv`. Its learning rate is constant, so it trains on."""
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.env_util import make_vec_env

    envs = make_vec_env("TypeMating-v0", seed=seed, env_kwargs={"problem": _PROBLEM})
    model, spent = MaskablePPO("MlpPolicy", envs, seed=seed, device="cpu"), 0.0

    def train(steps: int) -> tuple[Any, float]:
        nonlocal spent
        more = steps - model.num_timesteps
        spent += _timed(lambda: model.learn(more, reset_num_timesteps=False))[1]
        return model, spent

    return train


def _jax_recipe(seed: int) -> Callable[[int], tuple[Any, float]]:
    import jax

    from type_mating.envs.jax import make

    jax.config.update("jax_platforms", "cpu")
    recipe, (env, params) = runpy.run_path(str(_JAX_RECIPE)), make(_PROBLEM)

    def train(steps: int) -> tuple[Any, float]:
        jax.clear_caches()  # a user's first training traces and compiles everything
        learn = jax.jit(functools.partial(recipe["learn"], env, params, steps))
        (_, weights), seconds = _timed(lambda: jax.block_until_ready(learn(jax.random.key(seed))))
        return functools.partial(recipe["greedy"], env, weights), seconds

    return train
