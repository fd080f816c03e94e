"""From a task and settings to an untrained learner: `afterstate`, or a Stable-Baselines3 model."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import torch
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3 import DQN
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from torch.distributions import Distribution

from type_mating.baselines.policies import Rule, typical_stock
from type_mating.core.arrays import Ints
from type_mating.core.errors import InputError
from type_mating.core.storage import PathLike
from type_mating.envs.interface.model import Model
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.wrappers import VectorCenterReward, VectorScaleObservation, VectorShapeReward
from type_mating.evaluation.task import Task

from . import afterstate
from .dqn import MatingDQN, MatingDQNPolicy
from .masked_dqn import DuelingPolicy, MaskedDQN
from .masked_ppo import AverageRolloutBuffer, QuickPolicy
from .memory.learning import memory_model
from .networks import USUAL_REACH, ControlVariate
from .ppo import ControlVariateVecEnv, GroupRolloutBuffer, MatingPPOPolicy
from .settings import (
    AnySettings,
    DQNSettings,
    MemorySettings,
    PlainDQNSettings,
    PlainPPOSettings,
    PlainSettings,
    PPOSettings,
    Settings,
    StockValueSettings,
    plan_steps,
    within_budget,
)
from .vec_env import ManyLanesPPO, QuietVecEnv

_OF_THE_NETWORK = ("bowl", "square_pace", "weight_spread", "bias_spread")


class AfterstateAgent(afterstate.Afterstate):
    """`afterstate`, with the method by which the package's own agents are scored."""

    def for_scoring(self, problem: BaseProblem, deterministic: bool) -> Rule:
        """The greedy policy, which is its only one."""
        mechanics = problem.mechanics
        if (mechanics.num_actions, mechanics.observation_size) != self.expected.whole.shape:
            raise InputError(f"The policy does not fit {problem.name}, whose spaces differ.")
        return _Greedy(problem, self)


@dataclasses.dataclass
class _Greedy(Rule):
    problem: BaseProblem
    agent: afterstate.Afterstate
    masked = True

    def decide(self, states: Ints) -> Ints:
        mechanics = self.problem.mechanics
        return self.agent.act(mechanics.observe(states), mechanics.legal(states))


Watch = Callable[[float], None]  # called often, with the share of the training that is done


class _AfterstateLearner:
    """It is told the sizes of the task's spaces alone."""

    def __init__(self, task: Task, settings: afterstate.Settings) -> None:
        spaces: Any = task.observation_space, task.action_space
        self._task = task
        self.model = AfterstateAgent(spaces[0].shape[0], int(spaces[1].n), settings, task.seed)

    def learn(self, watch: Watch, callback: BaseCallback | None) -> None:
        if callback:
            raise InputError("callback is for the Stable-Baselines3 agents.")
        steps = self._task.steps
        lanes = min(max(steps // 1000, 4), self.model.settings.lanes, steps)
        envs = self._task.make_vec(lanes, max_episode_steps=None, info="mask")
        self.model.learn(envs, steps, watch)

    def restore(self, weights: dict[str, torch.Tensor], steps_used: int) -> None:
        self.model.load_weights(weights)


class _Progress(BaseCallback):
    """Calls a function with the share of the training that is done, before each rollout."""

    def __init__(self, total: int, tick: Watch) -> None:
        super().__init__()
        self._total, self._tick = total, tick

    def _on_rollout_start(self) -> None:
        self._tick(self.model.num_timesteps / self._total)

    def _on_step(self) -> bool:
        return True


class _SB3Learner:
    def __init__(self, task: Task, algorithm: str, settings: Settings, log: str | None) -> None:
        self._name, self._settings = algorithm, settings
        self._total = plan_steps(settings, task.steps)[1]
        self.model: Any = build_agent(
            task, algorithm, settings, seed=task.seed, tensorboard_log=log
        )

    def learn(self, watch: Watch, callback: BaseCallback | None) -> None:
        settings = self._settings

        def tick(share: float) -> None:
            if isinstance(settings, PPOSettings):
                self.model.ent_coef = settings.entropy * (1 - share)
            watch(share)

        # Our own policy masks by itself, which spares collecting a mask from every lane.
        more = {"use_masking": False} if isinstance(settings, PPOSettings) else {}
        callbacks = [_Progress(self._total, tick), *([callback] if callback else [])]
        self.model.learn(self._total, callbacks, log_interval=50, tb_log_name=self._name, **more)

    def restore(self, weights: dict[str, torch.Tensor], steps_used: int) -> None:
        model = self.model
        model.policy.load_state_dict(weights)
        model.num_timesteps = steps_used
        if isinstance(model, DQN):
            model.exploration_rate = model.exploration_schedule(1 - steps_used / self._total)


def learner_for(
    task: Task, algorithm: str, settings: AnySettings, tensorboard: PathLike | None = None
) -> _AfterstateLearner | _SB3Learner:
    """An untrained `model`, which is then made to `learn`, or given its weights by `restore`."""
    if not isinstance(settings, afterstate.Settings):
        return _SB3Learner(task, algorithm, settings, str(tensorboard) if tensorboard else None)
    if tensorboard:
        raise InputError("tensorboard is for the Stable-Baselines3 agents.")
    return _AfterstateLearner(task, settings)


def weights_of(model: Any) -> dict[str, torch.Tensor]:
    """What `restore` takes."""
    return dict(model.policy.state_dict() if isinstance(model, BaseAlgorithm) else model.weights())


def build_agent(task: Task, algorithm: str, settings: Settings, **options: Any) -> BaseAlgorithm:
    """An untrained model on the task's environment. `options` go to the model's constructor."""
    lanes, settings = plan_steps(settings, task.steps)[0], within_budget(settings, task.steps)
    # Each lane plays one long episode, since the aim is the long run.
    envs = task.make_vec(
        lanes, max_episode_steps=None, autoreset_mode=AutoresetMode.SAME_STEP, info="mask"
    )
    options |= {
        "learning_rate": functools.partial(_falling, settings.learning_rate, settings.decay),
        "device": "cpu",
        "policy_kwargs": {
            "net_arch": list(settings.hidden),
            "optimizer_kwargs": {"fused": True, "betas": (settings.momentum, 0.99)},
        },
    }
    if isinstance(settings, StockValueSettings):
        design = {name: getattr(settings, name) for name in _OF_THE_NETWORK}
        if informed := not algorithm.endswith("-free"):
            envs, known = _inform(envs, task.problem.model, settings)
            design |= known
        else:
            envs = VectorCenterReward(envs, scale=None)
        options["policy_kwargs"] |= design | {"mechanics": task.mechanics.to_dict()}
        priced = settings.own_prices and informed and not task.mechanics.hidden
        at_once = priced and isinstance(settings, PPOSettings)
        env = (ControlVariateVecEnv if at_once else QuietVecEnv)(envs, (), settings.group_size)
        model = _stock_value_model(settings, lanes, env=env, gamma=1.0, **options)
        if priced:
            variate = ControlVariate(task.problem.model, model.policy.stock_value)  # type: ignore[arg-type]
            (env if at_once else model).control_variate = variate  # type: ignore[union-attr]
    elif isinstance(settings, MemorySettings):
        model = memory_model(envs, task.mechanics, settings, **options)
        env = model.get_env()  # type: ignore[assignment]
    else:
        assert isinstance(settings, PlainSettings)
        envs = VectorCenterReward(VectorCenterReward(envs, scale=None), 0, settings.reward_scale)
        env = QuietVecEnv(VectorScaleObservation(envs, settings.observation_scale), (), 1)
        model = _plain_model(settings, lanes, env=env, gamma=settings.discount, **options)
    env.seed((task.seed + 1) << 20)  # far apart, so that no two seeds share a lane's arrivals
    return model


def _falling(rate: float, power: float, share_left: float) -> float:
    """The learning rate's schedule. Stored SB3 zip files name this function."""
    return rate * math.pow(max(share_left, 0), power)


def _inform(
    envs: VectorEnv[Any, Any, Any], model: Model, settings: StockValueSettings
) -> tuple[VectorEnv[Any, Any, Any], dict[str, Any]]:
    """The informed training reward, and what the network is told of the problem."""
    prices = model.fluid_prices - settings.markdown * model.unit
    scale, center = settings.reward_scale / model.unit, model.fluid_bound / model.steps_per_period
    known = {"revenues": (scale * model.net_revenues(prices)).tolist(), "reach": USUAL_REACH}
    known["mate_all"] = settings.mate_all
    if settings.reach:
        known["reach"] = typical_stock(model, settings.reach)
    return VectorCenterReward(VectorShapeReward(envs, prices), center, scale), known


def _stock_value_model(settings: StockValueSettings, lanes: int, **options: Any) -> BaseAlgorithm:
    grouping: dict[str, Any] = {
        "group_size": settings.group_size,
        "common_weight": settings.common_weight,
    }
    if isinstance(settings, PPOSettings):
        return ManyLanesPPO(
            MatingPPOPolicy,
            batch_size=lanes * settings.rollout,
            vf_coef=settings.critic_weight,
            rollout_buffer_class=GroupRolloutBuffer,
            rollout_buffer_kwargs=grouping,
            **_ppo_options(settings),
            **options,
        )
    assert isinstance(settings, DQNSettings)
    # Random matings drain the stock, which takes about the square of its size in steps to build up.
    reach = options["policy_kwargs"].get("reach", USUAL_REACH)
    exploration = settings.exploration * min(USUAL_REACH / reach, 1) ** 2
    return MatingDQN(
        MatingDQNPolicy,
        batch_size=lanes * settings.batch_per_lane,
        train_freq=settings.rollout,
        fork_chance=settings.fork_chance,
        restarts=settings.restarts,
        **grouping,
        **_dqn_options(dataclasses.replace(settings, exploration=exploration), lanes),
        **options,
    )


def _plain_model(settings: PlainSettings, lanes: int, **options: Any) -> BaseAlgorithm:
    batch = max(settings.batch * lanes // settings.lanes, 2)
    if isinstance(settings, PlainPPOSettings):
        if settings.discount == 1:
            options["rollout_buffer_class"] = AverageRolloutBuffer
        return ManyLanesPPO(QuickPolicy, batch_size=batch, **_ppo_options(settings), **options)
    assert isinstance(settings, PlainDQNSettings)
    if settings.advantage_scale:
        options["policy_kwargs"]["advantage_scale"] = settings.advantage_scale
        options["policy_kwargs"]["layer_norm"] = settings.layer_norm
    return MaskedDQN(
        DuelingPolicy if settings.advantage_scale else "MlpPolicy",
        batch_size=batch,
        train_freq=1,
        gradient_steps=settings.gradient_steps,
        target_update_interval=lanes * settings.target_steps,
        greedy_share=settings.greedy_share,
        first_gamma=settings.first_discount,
        **_dqn_options(settings, lanes),
        **options,
    )


def _ppo_options(settings: PPOSettings | PlainPPOSettings) -> dict[str, Any]:
    return {
        "n_steps": settings.rollout,
        "n_epochs": settings.epochs,
        "gae_lambda": settings.gae_lambda,
        "ent_coef": settings.entropy,
    }


def _dqn_options(settings: DQNSettings | PlainDQNSettings, lanes: int) -> dict[str, Any]:
    return {
        "buffer_size": lanes * settings.replay_steps,
        "learning_starts": lanes,
        "replay_buffer_kwargs": {"handle_timeout_termination": False},  # `train` needs no ends
        "exploration_initial_eps": min(3 * settings.exploration, 1.0),
        "exploration_final_eps": settings.exploration,
        "exploration_fraction": 0.5,
    }


@contextlib.contextmanager
def usual_torch() -> Iterator[None]:
    """torch as it starts, whatever has been set since, but on one thread and without checks.

    One thread is faster for so small a network, and gives the same sums on any machine.
    """
    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    checks = Distribution._validate_args  # torch has no getter
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32)
    Distribution.set_default_validate_args(False)
    # A device's context slows every call, so it is entered only where it changes something.
    elsewhere = torch.get_default_device().type != "cpu"
    try:
        with (
            torch.device("cpu") if elsewhere else contextlib.nullcontext(),
            torch.inference_mode(False),
            torch.enable_grad(),
            torch.autocast("cpu", enabled=False),
        ):
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)
        Distribution.set_default_validate_args(checks)
