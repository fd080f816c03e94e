"""A starter in plain PyTorch: masked Q-learning for the long run. It runs on every model.

It is of the general class, since it sees only observations, masks and rewards. Copy it, change it,
and let the ladders say what the change did.

Try: type-mating benchmark ladders -p mine=examples/plain_torch.py:train --out runs/mine
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn

import type_mating as tm

REPORTS = 8  # points of the learning curve, after the one at step 0


def train(
    task: tm.Task, learning_rate: float = 0.01, exploration: float = 0.3, hidden: int = 64
) -> Callable[[Any], Any]:
    torch.manual_seed(task.seed)
    random = np.random.default_rng(task.seed)
    lanes = int(np.clip(task.steps // 2000, 8, 256))  # environments that are stepped side by side
    envs = task.make_vec(lanes, max_episode_steps=None)
    inputs, actions = task.observation_space.shape[0], int(task.action_space.n)
    network = nn.Sequential(
        *(nn.Linear(inputs, hidden), nn.LayerNorm(hidden), nn.SiLU()),
        *(nn.Linear(hidden, hidden), nn.SiLU(), nn.Linear(hidden, 1 + actions)),
    )
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    spread = 1.0  # of the rewards, which are learned in this unit

    def q_values(observations: Any, masks: Any) -> Any:
        """A state's value plus each action's advantage; minus infinity where it is illegal."""
        out = network(torch.as_tensor(observations, dtype=torch.float32) / 4)
        q = out[:, :1] + 0.1 * out[:, 1:]
        return q.masked_fill(torch.as_tensor(masks == 0), -torch.inf)

    @torch.no_grad()
    def values(observations: Any) -> Any:
        return spread * q_values(observations, task.action_masks(observations)).numpy()

    def policy(observations: Any) -> Any:
        return values(observations).argmax(axis=1)

    task.report(policy)  # so that the learning curve starts at step 0
    observations, info = envs.reset(seed=task.seed)
    updates = task.steps // lanes
    for update in range(1, updates + 1):
        optimiser.param_groups[0]["lr"] = learning_rate * (1 - update / updates)
        q = q_values(observations, info["action_mask"])
        any_legal = (random.random((lanes, actions)) * info["action_mask"]).argmax(axis=1)
        chosen = np.where(random.random(lanes) < exploration, any_legal, q.argmax(dim=1).numpy())
        observations, rewards, _, _, info = envs.step(chosen)

        spread += (rewards.std() + 1e-8 - spread) / min(update, 1000)
        with torch.no_grad():
            following = q_values(observations, info["action_mask"]).amax(dim=1)
        targets = torch.as_tensor(rewards / spread, dtype=torch.float32) + following
        errors = targets - q[np.arange(lanes), chosen]
        # With no discount the errors' mean is the long-run reward a step, and only the rest counts.
        loss = errors.var()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

        if update % max(updates // REPORTS, 1) == 0:
            task.report(policy, loss=loss, reward_per_step=spread * errors.mean())
            task.report_values(values)
    return policy
