"""Train one agent on a thousand plants, and score it exactly on plants that it never saw.

A network reads a plant's numbers from the observation, and gives the coefficients of a formula for
what stock is worth there. The agent mates whatever leaves the most worth. It learns from the
rewards alone, by temporal differences, and reads the values of pairs from the observation.

Try: python examples/many_plants.py
"""

import argparse
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import type_mating as tm

TYPES, PLANTS, CAPACITY = 4, 1024, 12
LEFT, RIGHT = np.nonzero(~np.eye(TYPES, dtype=bool))
# What waiting, and then mating each pair, adds to the stock. This agent never mates all.
CHANGES = torch.cat([torch.zeros(1, TYPES), torch.eye(TYPES)[RIGHT] - torch.eye(TYPES)[LEFT]])
KINDS = 2 * TYPES
MATCH = 10  # what equal types earn in this family


class Agent(nn.Module):
    def __init__(self, contexts: torch.Tensor) -> None:
        super().__init__()
        self.centre, self.spread = contexts.mean(dim=0), contexts.std(dim=0) + 1e-3
        layers = [nn.Linear(contexts.shape[1], 96), nn.SiLU(), nn.Linear(96, 96), nn.SiLU()]
        self.network = nn.Sequential(*layers, nn.Linear(96, 1 + 3 * KINDS + KINDS**2))

    def read(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Each plant's mean reward beyond a match, and the coefficients of its stock's worth."""
        out = self.network((observations[:, TYPES:] - self.centre) / self.spread)
        return out[:, 0], out[:, 1:]


def worth(coefficients: torch.Tensor, stocks: torch.Tensor) -> torch.Tensor:
    """(B, k): the worth of stocks (B, k, T), beyond what matching them would earn."""
    counts = torch.cat([stocks, -stocks], dim=2).relu()
    curves = torch.cat([counts, counts.clamp(max=1), counts.clamp(max=3)], dim=2)
    line, square = coefficients[:, None, : 3 * KINDS], coefficients[:, 3 * KINDS :]
    bend = counts @ square.view(-1, KINDS, KINDS) * counts
    return (curves * line).sum(dim=2) + bend.sum(dim=2) / 16


def action_values(observations: torch.Tensor, coefficients: torch.Tensor) -> torch.Tensor:
    """(B, 13): minus infinity where an action is illegal."""
    stock = observations[:, :TYPES]
    losses = nn.functional.pad(MATCH - observations[:, TYPES + LEFT * TYPES + RIGHT], (1, 0))
    room = stock.relu().sum(dim=1, keepdim=True) <= CAPACITY
    legal = torch.cat([room, (stock[:, LEFT] > 0) & (stock[:, RIGHT] < 0)], dim=1)
    return (worth(coefficients, stock[:, None] + CHANGES) - losses).masked_fill(~legal, -torch.inf)


def train(updates: int, seed: int) -> Callable[[Any], Any]:
    torch.manual_seed(seed)
    plants = [tm.random_problem(10_000 + number, TYPES) for number in range(PLANTS)]
    envs = gym.make_vec(
        "TypeMating-v0", PLANTS, problem=plants, context=True, info="mask", max_episode_steps=-1
    )
    now = torch.from_numpy(envs.reset(seed=seed * PLANTS)[0])
    agent = Agent(now[:, TYPES:])
    optimiser = torch.optim.Adam(agent.parameters())
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = 0.004 * (1 - update / updates)
        gains, coefficients = agent.read(now)
        with torch.no_grad():
            values = action_values(now, coefficients)
            exploring = torch.rand(PLANTS, 1) < 0.1
            chosen = (values + 10 * exploring * torch.rand(values.shape)).argmax(dim=1)
            after, rewards = map(torch.from_numpy, envs.step(chosen.numpy())[:2])
            # Counting a pair in stock as a match to come takes most of the noise out of a reward.
            stocked = after[:, :TYPES].relu().sum(dim=1) - now[:, :TYPES].relu().sum(dim=1)
            net = rewards.float() + MATCH * (stocked - 1)
            targets = net + action_values(after, coefficients).amax(dim=1)
        held = worth(coefficients, (now[:, :TYPES] + CHANGES[chosen])[:, None])[:, 0]
        errors = targets - values[range(PLANTS), chosen] - gains.detach()
        optimiser.zero_grad()
        (-errors * (held + gains)).mean().backward()
        optimiser.step()
        now = after

    @torch.no_grad()
    def policy(observations: Any) -> Any:
        seen = torch.from_numpy(observations)
        return action_values(seen, agent.read(seen)[1]).argmax(dim=1)

    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train on many plants, and score on others.")
    parser.add_argument("--updates", type=int, default=5000)
    parser.add_argument("--unseen", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    torch.set_num_threads(1)
    unseen = [tm.random_problem(seed, TYPES) for seed in range(given.unseen)]
    agent = tm.evaluate_many(unseen, train(given.updates, given.seed), context=True)
    h2 = tm.evaluate_many(unseen, "h2")
    print(f"agent: {agent}\nH2:    {h2}")
    print(f"The agent gains more than H2 on {(agent.gains > h2.gains).sum()} of them.")
