"""A first step waits for no compiler, and running uncompiled changes no result."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import type_mating as tm
from type_mating.core import jit
from type_mating.envs.wrappers import VectorShapeReward

HEAVY = {"numba", "llvmlite", "torch", "matplotlib", "scipy.optimize", "scipy.sparse"}
STEPS = """import gymnasium as gym, type_mating
for model in ("", "Queue", "Assembly"):
    env = gym.make(f"TypeMating{model}-v0")
    env.reset(seed=0)
    env.step(0)
"""
HELP = """import contextlib, type_mating.cli
with contextlib.suppress(SystemExit):
    type_mating.cli.main(["--help"])
"""


@pytest.mark.parametrize("code", [STEPS, HELP], ids=["steps", "help"])
def test_no_heavy_library_is_imported(code):
    def heavy_after(code):
        command = [sys.executable, "-c", f"{code}import sys; print(*sys.modules)"]
        return HEAVY & set(subprocess.check_output(command, text=True).split())

    # Two named problems need scipy.special, which before SciPy 1.17 imports scipy.sparse itself.
    assert heavy_after(code) <= heavy_after("import scipy.special\n") & {"scipy.sparse"}


def test_public_names_load_on_first_use():
    assert all(getattr(tm, name).__name__ for name in tm.__all__ if name != "Policy")
    assert set(tm.__all__) <= set(dir(tm))
    assert not hasattr(tm, "nothing")


def test_the_registered_time_limits_are_the_models_own():
    for model in (tm.load_problem(name).model for name in ("paper-11", "queue2", "rush")):
        assert gym.spec(model.env_id).max_episode_steps == model.episode_steps


def trajectory(problem):
    envs = gym.make_vec(problem.model.env_id, 3, problem=problem, max_episode_steps=25)
    envs, random = VectorShapeReward(envs), np.random.default_rng(0)
    info, arrays = envs.reset(seed=1)[1], []
    for _ in range(40):
        legal = (info["action_mask"] * random.random((3, problem.num_actions))).argmax(axis=1)
        anything = random.integers(problem.num_actions, size=3)
        *given, info = envs.step(np.choose(random.integers(4, size=3), [0, 0, legal, anything]))
        arrays += [*given, *info.values()]
    return [array.tobytes() for array in arrays]


@pytest.mark.parametrize(
    "name", ["paper-11", "hard-6", "tolerance5", "tolerance6", "quadratic4", "kits-1", "seasons"]
)
def test_compiled_and_uncompiled_steps_agree_to_the_last_bit(name, monkeypatch):
    problem = tm.load_problem(name).replace(capacity=3)
    monkeypatch.setattr(jit.Kernel, "worth_compiling", lambda *_: True)
    compiled = trajectory(problem)
    monkeypatch.setattr(jit.Kernel, "worth_compiling", lambda *_: False)
    assert trajectory(problem) == compiled


@pytest.mark.parametrize("types", [2, 4, 33, 34, 64])
def test_masks_of_any_number_of_types(types, monkeypatch):
    monkeypatch.setattr(jit.Kernel, "worth_compiling", lambda *_: True)
    even = np.full(types, 1 / types)
    states = np.random.default_rng(0).permuted(np.tile([1, -1], (9, types))[:, :types], axis=1)
    states[:, 0] -= states.sum(axis=1)
    pairs = (states[:, :, None] > 0) & (states[:, None] < 0)
    masks = tm.action_masks(tm.Problem(np.eye(types), even, even, 0.1), states)
    assert np.array_equal(masks[:, 1:-1], pairs[:, ~np.eye(types, dtype=bool)])
