"""The hyperparameters of the agents."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from type_mating.core.errors import InputError, real_number, unknown, whole_number

from . import afterstate

# A smaller budget gets fewer lanes, so that each lane still takes about this many steps.
_VECTOR_STEPS = 1400
_SHARES = ("discount", "first_discount", "gae_lambda", "exploration", "fork_chance", "greedy_share")
_HIGHEST = dict.fromkeys(_SHARES, 1.0) | {"momentum": 0.999, "curious": 1.0, "restarts": 1.0}


@dataclass(frozen=True)
class Settings:
    """What every Stable-Baselines3 agent sets.

    Attributes:
        hidden: the sizes of the network's hidden layers.
        lanes: the most environments stepped side by side.
        learning_rate: of Adam, at the start.
        decay: the learning rate falls to 0 as this power of the share of the budget that is left.
        momentum: Adam's first beta.
        reward_scale: of the training reward, once that is free of the unit of money.
    """

    hidden: tuple[int, ...]
    lanes: int
    learning_rate: float
    decay: float
    momentum: float
    reward_scale: float


@dataclass(frozen=True)
class StockValueSettings(Settings):
    """For our own networks. The discount is 1.

    Attributes:
        rollout: the steps of each lane between two updates.
        group_size: how many lanes have common random numbers.
        common_weight: how much is learned from the error that a group shares.
        markdown: informed agents price a part in stock this far below its fluid price.
        own_prices: whether informed agents subtract `networks.ControlVariate`.
        reach: informed agents measure stock in this many times the square root of a decision's
            size over the holding cost; with 0, in fours.
        bowl, square_pace, weight_spread, bias_spread, mate_all: see `networks.Design`.
    """

    rollout: int
    group_size: int
    common_weight: float
    markdown: float
    own_prices: bool
    reach: float
    bowl: float
    square_pace: float
    weight_spread: float
    bias_spread: float
    mate_all: bool


@dataclass(frozen=True)
class PPOSettings(StockValueSettings):
    """For `ppo` and `ppo-free`.

    Attributes:
        epochs: the gradient steps on each rollout. With one, PPO's clipping never acts.
        gae_lambda: of generalised advantage estimation.
        entropy: the weight of the bonus for exploring, which falls linearly to 0.
        critic_weight: of the critic's error in the loss.
    """

    epochs: int
    gae_lambda: float
    entropy: float
    critic_weight: float


@dataclass(frozen=True)
class DQNSettings(StockValueSettings):
    """For `dqn` and `dqn-free`.

    Attributes:
        batch_per_lane: the samples in a batch, for each lane.
        replay_steps: how many of each lane's last steps are kept for replay.
        exploration: the chance of a random action. It starts three times as high, and has fallen
            to this by half of the budget. It is lower where the reach is over 4.
        fork_chance, restarts: see `dqn.MatingDQN`.
    """

    batch_per_lane: int
    replay_steps: int
    exploration: float
    fork_chance: float
    restarts: float


@dataclass(frozen=True)
class PlainSettings(Settings):
    """For SB3's own networks. The batch is that of a full set of lanes, and shrinks with them."""

    observation_scale: float
    discount: float
    batch: int


@dataclass(frozen=True)
class PlainPPOSettings(PlainSettings):
    """As in `PPOSettings`, but the entropy bonus is constant.

    With a discount of 1, the targets are those of `masked_ppo.AverageRolloutBuffer`.
    """

    rollout: int
    epochs: int
    gae_lambda: float
    entropy: float


@dataclass(frozen=True)
class PlainDQNSettings(PlainSettings):
    """For `dqn-plain`.

    Attributes:
        gradient_steps: the updates after each step of all lanes.
        replay_steps, exploration: as in `DQNSettings`.
        target_steps: the steps of all lanes between two copies to the target network.
        greedy_share: see `masked_dqn.MaskedDQN`.
        first_discount: `first_gamma` there.
        advantage_scale, layer_norm: see `masked_dqn.DuelingPolicy`. With a scale of 0, the network
            is SB3's own.
    """

    gradient_steps: int
    replay_steps: int
    target_steps: int
    exploration: float
    greedy_share: float
    first_discount: float
    advantage_scale: float
    layer_norm: bool


@dataclass(frozen=True)
class MemorySettings(Settings):
    """For `ppo-memory`, which has no discount.

    Attributes:
        memory_steps: it averages its observations over about 1, 2, 4, ... steps, up to this many.
            With 1 it has no memory.
        summaries: how many numbers it condenses those averages into.
        group_size: how many lanes have common random numbers.
        rollout: the steps of each lane in a rollout.
        epochs, batches: the passes over a rollout, and the updates in each pass.
        gae_lambda: how far the critic's targets rest on later rewards, and not on itself.
        entropy: the first weight of the bonus for exploring, which falls to 0.
    """

    memory_steps: int
    summaries: int
    group_size: int
    rollout: int
    epochs: int
    batches: int
    gae_lambda: float
    entropy: float


AnySettings = Settings | afterstate.Settings

_PPO_FREE = PPOSettings(
    hidden=(32,),
    lanes=1024,
    learning_rate=0.03,
    decay=1.0,
    momentum=0.9,
    reward_scale=1.0,
    group_size=4,
    common_weight=0.003,
    markdown=0.5,
    own_prices=False,
    reach=0.0,
    bowl=0.0,
    square_pace=0.0,
    weight_spread=0.3,
    bias_spread=0.0,
    mate_all=False,
    rollout=2,
    epochs=1,
    gae_lambda=0.5,
    entropy=0.2,
    critic_weight=5.0,
)
_DQN_FREE = DQNSettings(
    hidden=(32,),
    lanes=1024,
    learning_rate=0.02,
    decay=1.0,
    momentum=0.9,
    reward_scale=0.5,
    group_size=2,
    common_weight=0.003,
    markdown=0.5,
    own_prices=False,
    reach=0.0,
    bowl=0.0,
    square_pace=0.0,
    weight_spread=0.3,
    bias_spread=0.0,
    mate_all=False,
    rollout=1,
    batch_per_lane=1,
    replay_steps=100,
    exploration=0.03,
    fork_chance=0.0,
    restarts=0.0,
)
_INFORMED: dict[str, Any] = {
    "hidden": (64,),
    "learning_rate": 0.02,
    "momentum": 0.5,
    "common_weight": 0.0,
    "markdown": 0.0,
    "own_prices": True,
    "reach": 0.55,
    "square_pace": 0.3,
}
_PPO_PLAIN = PlainPPOSettings(
    hidden=(64, 64),
    lanes=512,
    learning_rate=0.006,
    decay=1.0,
    momentum=0.9,
    reward_scale=1.0,
    observation_scale=1.0,
    discount=0.999,
    batch=1024,
    rollout=16,
    epochs=2,
    gae_lambda=0.7,
    entropy=0.003,
)
DEFAULTS: dict[str, AnySettings] = {
    "afterstate": afterstate.Settings(),
    "ppo": dataclasses.replace(
        _PPO_FREE, **_INFORMED, rollout=1, bowl=1.0, gae_lambda=0.0, entropy=0.25
    ),
    "dqn": dataclasses.replace(
        _DQN_FREE,
        **_INFORMED,
        lanes=256,
        rollout=4,
        batch_per_lane=3,
        decay=1.5,
        bowl=0.5,
        weight_spread=1.0,
        bias_spread=2.0,
        fork_chance=0.6,
        restarts=0.5,
    ),
    "ppo-free": _PPO_FREE,
    "dqn-free": _DQN_FREE,
    "ppo-plain": _PPO_PLAIN,
    "ppo-average": dataclasses.replace(_PPO_PLAIN, discount=1.0),
    "dqn-plain": PlainDQNSettings(
        hidden=(64, 64),
        lanes=1024,
        learning_rate=0.006,
        decay=1.0,
        momentum=0.9,
        reward_scale=1.0,
        observation_scale=0.5,
        discount=0.999,
        batch=1024,
        gradient_steps=1,
        replay_steps=300,
        target_steps=2,
        exploration=0.2,
        greedy_share=0.5,
        first_discount=0.97,
        advantage_scale=0.1,
        layer_norm=True,
    ),
    "ppo-memory": MemorySettings(
        hidden=(32,),
        lanes=1024,
        learning_rate=0.02,
        decay=1.0,
        momentum=0.9,
        reward_scale=1.0,
        memory_steps=128,
        summaries=3,
        group_size=2,
        rollout=4,
        epochs=1,
        batches=2,
        gae_lambda=0.5,
        entropy=1.2,
    ),
}


def settings_for(algorithm: str, changes: Mapping[str, Any] | None = None) -> AnySettings:
    """An algorithm's settings, with `changes` checked and applied."""
    if algorithm not in DEFAULTS:
        raise unknown("algorithm", algorithm, DEFAULTS)
    settings = DEFAULTS[algorithm]
    checked: dict[str, Any] = {}
    for name, value in (changes or {}).items():
        if name not in vars(settings):
            raise unknown("setting", name, vars(settings))
        if name == "hidden":
            sizes = value if isinstance(value, list | tuple) and value else [value]
            checked[name] = tuple(whole_number(name, size, 1, 4096) for size in sizes)
        elif isinstance(getattr(settings, name), bool):
            checked[name] = bool(
                whole_number(name, int(value) if isinstance(value, bool) else value, 0, 1)
            )
        elif isinstance(getattr(settings, name), int):
            checked[name] = whole_number(name, value, 1, 2**16)
        else:
            checked[name] = real_number(name, value, 0, _HIGHEST.get(name, 1e100))
    return dataclasses.replace(settings, **checked)


def within_budget(settings: Settings, budget: int) -> Settings:
    """The settings with DQN's rollout cut short, if the budget would allow too few updates."""
    if not isinstance(settings, DQNSettings):
        return settings
    most = max(budget // (settings.lanes * _VECTOR_STEPS), 1)
    return dataclasses.replace(settings, rollout=min(settings.rollout, most))


def plan_steps(settings: Settings, budget: int) -> tuple[int, int]:
    """The number of lanes, and the most steps within the budget that make whole updates."""
    size = getattr(settings, "group_size", 1)
    lanes = max(min(settings.lanes, budget // _VECTOR_STEPS) // size, 8) * size
    update = lanes * getattr(within_budget(settings, budget), "rollout", 1)
    if budget < update:
        raise InputError(f"steps is {budget}; one update takes {update}, so give at least that.")
    return lanes, budget - budget % update
