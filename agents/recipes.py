"""The four agents: PPO and DQN, informed and model-free, with one set of settings each."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gymnasium.vector import AutoresetMode
from sb3_contrib import MaskablePPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule

from type_mating.baselines.bounds.fluid import fluid_bound
from type_mating.baselines.scaling import learning_scale
from type_mating.core.errors import InputError, real_number, unknown, whole_number
from type_mating.envs.wrappers import VectorCenterReward, VectorShapeReward
from type_mating.evaluation.task import AGENTS, Task

from .dqn import MatingDQN, MatingDQNPolicy
from .ppo import GroupRolloutBuffer, MatingPPOPolicy
from .vec_env import make_sb3_env

# A smaller budget gets fewer lanes, so that there are still about this many vector steps.
_VECTOR_STEPS = 1400


@dataclass(frozen=True)
class Settings:
    """What both algorithms set. The discount is 1, and a batch has a sample for each lane's step.

    Attributes:
        hidden: the sizes of the network's hidden layers.
        lanes: the most environments stepped side by side.
        group_size: how many lanes see the same arrivals.
        common_weight: how much is learned from the error that a group shares.
        learning_rate: of Adam; it falls linearly to 0.
        markdown: informed agents price a half in stock this far below its fluid price.
        reward_scale: of the training reward, once that is in units of a typical decision.
    """

    hidden: tuple[int, ...] = (32,)
    lanes: int = 1024
    group_size: int = 4
    common_weight: float = 0.003
    learning_rate: float = 0.03
    markdown: float = 0.5
    reward_scale: float = 1.0


@dataclass(frozen=True)
class PPOSettings(Settings):
    """Steps a lane in each rollout, passes over it, and the entropy bonus, which falls to 0."""

    rollout: int = 2
    epochs: int = 1
    gae_lambda: float = 0.5
    entropy: float = 0.2
    critic_weight: float = 5.0


@dataclass(frozen=True)
class DQNSettings(Settings):
    """Vector steps kept for replay, and the exploration rate, which starts three times as high."""

    group_size: int = 2
    learning_rate: float = 0.02
    reward_scale: float = 0.5
    replay_steps: int = 100
    exploration: float = 0.03


def settings_for(algorithm: str, changes: Mapping[str, Any] | None = None) -> Settings:
    """An algorithm's settings, with `changes` checked and applied."""
    if algorithm not in AGENTS:
        raise unknown("algorithm", algorithm, AGENTS)
    settings = PPOSettings() if algorithm.startswith("ppo") else DQNSettings()
    checked: dict[str, Any] = {}
    for name, value in (changes or {}).items():
        if name not in vars(settings):
            raise unknown("setting", name, vars(settings))
        if name == "hidden":
            sizes = value if isinstance(value, list | tuple) and value else [value]
            checked[name] = tuple(whole_number(name, size, 1, 4096) for size in sizes)
        elif isinstance(getattr(settings, name), int):
            checked[name] = whole_number(name, value, 2 if name == "group_size" else 1, 2**16)
        else:
            checked[name] = real_number(name, value, low=0)
    return dataclasses.replace(settings, **checked)


def plan_steps(settings: Settings, budget: int) -> tuple[int, int]:
    """The number of lanes, and the most steps within the budget that make whole updates."""
    groups = max(min(settings.lanes, budget // _VECTOR_STEPS) // settings.group_size, 8)
    lanes = groups * settings.group_size
    update = lanes * (settings.rollout if isinstance(settings, PPOSettings) else 1)
    if budget < update:
        raise InputError(f"steps is {budget}; one update takes {update}, so give at least that.")
    return lanes, budget - budget % update


def build_agent(task: Task, algorithm: str, settings: Settings, **options: Any) -> BaseAlgorithm:
    """An untrained model on the task's environment. `options` go to the model's constructor."""
    lanes = plan_steps(settings, task.steps)[0]
    # Each lane plays one long episode, since the aim is the long run.
    envs = task.make_vec(lanes, max_episode_steps=None, autoreset_mode=AutoresetMode.SAME_STEP)
    if algorithm.endswith("-free"):
        envs, revenues = VectorCenterReward(envs, scale=None), None
    else:
        scale = learning_scale(task.problem, settings.markdown)
        shaped = VectorShapeReward(envs, scale.prices)
        envs = VectorCenterReward(
            shaped, fluid_bound(task.problem), settings.reward_scale / scale.unit
        )
        revenues = (settings.reward_scale * scale.revenues).tolist()
    env = make_sb3_env(envs, group_size=settings.group_size)
    grouping: dict[str, Any] = {
        "group_size": settings.group_size,
        "common_weight": settings.common_weight,
    }
    options |= {
        "env": env,
        "learning_rate": LinearSchedule(settings.learning_rate, 0.0, 1.0),
        "gamma": 1.0,
        "device": "cpu",
        "policy_kwargs": {
            "revenues": revenues,
            "net_arch": list(settings.hidden),
            "optimizer_kwargs": {"fused": True, "betas": (0.9, 0.99)},
        },
    }
    model: BaseAlgorithm
    if isinstance(settings, PPOSettings):
        model = MaskablePPO(
            MatingPPOPolicy,
            n_steps=settings.rollout,
            batch_size=lanes * settings.rollout,
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            ent_coef=settings.entropy,
            vf_coef=settings.critic_weight,
            rollout_buffer_class=GroupRolloutBuffer,
            rollout_buffer_kwargs=grouping,
            **options,
        )
    else:
        assert isinstance(settings, DQNSettings)
        model = MatingDQN(
            MatingDQNPolicy,
            buffer_size=lanes * settings.replay_steps,
            learning_starts=lanes,
            batch_size=lanes,
            train_freq=1,
            target_update_interval=lanes,
            exploration_initial_eps=3 * settings.exploration,
            exploration_final_eps=settings.exploration,
            exploration_fraction=0.5,
            **grouping,
            **options,
        )
    env.seed((task.seed + 1) << 20)  # far apart, so that no two seeds share a lane's arrivals
    return model
