"""Stable-Baselines3 with its default settings, as entries of the benchmark.

Try: type-mating compare paper-11 examples/stock_sb3.py:ppo --steps 20480
"""

from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

import type_mating as tm

ROLLOUT = 2048  # PPO finishes a rollout once begun, so the budget is spent in whole ones


def _train(algorithm: Any, task: tm.Task) -> Any:
    model = algorithm("MlpPolicy", task.make_env(), seed=task.seed, device="cpu")
    steps = task.steps // ROLLOUT * ROLLOUT

    def report_now_and_then(*_: Any) -> bool:
        if model.num_timesteps % (steps // 4) == 0 and model.num_timesteps < steps:
            task.report(model)
        return True

    model.learn(steps, report_now_and_then)
    task.report(model)
    return model


def ppo(task: tm.Task) -> Any:
    return _train(PPO, task)


def maskable_ppo(task: tm.Task) -> Any:
    return _train(MaskablePPO, task)


def dqn(task: tm.Task) -> Any:
    return _train(DQN, task)
