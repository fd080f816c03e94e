"""Masked Q-learning in plain PyTorch on the vector environment. It is model-free.

Try: type-mating compare paper-11 examples/plain_torch.py:train --steps 300000
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn

import type_mating as tm
from type_mating.envs.wrappers import VectorCenterReward

LANES = 128


def train(task: tm.Task) -> Callable[[Any], Any]:
    torch.manual_seed(task.seed)
    random = np.random.default_rng(task.seed)
    envs: Any = VectorCenterReward(task.make_vec(LANES, max_episode_steps=None), scale=None)
    types, actions = envs.single_observation_space.shape[0], int(envs.single_action_space.n)
    network = nn.Sequential(nn.Linear(2 * types, 64), nn.SiLU(), nn.Linear(64, 1 + actions))
    optimiser = torch.optim.Adam(network.parameters())
    left, right = np.nonzero(~np.eye(types, dtype=bool))

    def q_values(observations: Any) -> Any:
        """A state's value plus each action's advantage; minus infinity where it is illegal."""
        n = torch.from_numpy(observations)
        out = network(torch.cat([n.relu(), (-n).relu()], dim=1) / 2)
        stock = n.relu().sum(dim=1, keepdim=True)
        pairs = (n[:, left] > 0) & (n[:, right] < 0)
        legal = torch.cat([stock < envs.single_observation_space.high[0], pairs, stock > 0], dim=1)
        return (out[:, :1] + out[:, 1:]).masked_fill(~legal, -torch.inf)

    def policy(observations: Any) -> Any:
        with torch.no_grad():
            return q_values(observations).argmax(dim=1).numpy()

    observations, info = envs.reset(seed=task.seed * LANES)
    updates = task.steps // LANES
    for update in range(1, updates + 1):
        optimiser.param_groups[0]["lr"] = 0.01 * (1 - update / updates)
        values = q_values(observations)
        any_legal = (random.random((LANES, actions)) * info["action_mask"]).argmax(axis=1)
        chosen = np.where(random.random(LANES) < 0.3, any_legal, values.argmax(dim=1).numpy())
        observations, rewards, _, _, info = envs.step(chosen)
        with torch.no_grad():
            targets = torch.from_numpy(rewards) + 0.95 * q_values(observations).amax(dim=1)
        optimiser.zero_grad()
        (values[np.arange(LANES), chosen] - targets).square().mean().backward()
        optimiser.step()
        if update % max(updates // 4, 1) == 0:
            task.report(policy)
    return policy
