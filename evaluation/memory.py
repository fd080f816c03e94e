"""Whether a policy depends on the observation alone, as every exact figure assumes."""

from __future__ import annotations

import numpy as np

from type_mating.baselines.policies import Policy, Recurrent, Rule, ask, player, sample
from type_mating.baselines.simulation import simulation_streams
from type_mating.envs.interface.lanes import NO_LIMIT
from type_mating.envs.interface.problem import BaseProblem

_LANES = 16


def why_no_table(problem: BaseProblem, policy: Policy) -> str | None:
    """Why no table of observations and answers describes a policy; None if one does.

    A user's function plays one episode in a fixed batch of lanes. It is then asked about the same
    states in another order and in other batches, as exact work asks it, and must answer alike.
    """
    if isinstance(policy, Recurrent):
        return "it has memory"
    if isinstance(policy, Rule):
        return None
    lanes = problem.model.lanes([problem], simulation_streams(0)[:_LANES], None)
    act, random = player(problem, policy, _LANES), np.random.default_rng(0)
    outcome, seen, answers = lanes.new_outcome(), [], []
    for _ in range(problem.model.episode_steps):
        seen.append(lanes.states.copy())
        answers.append(answer := act(lanes.states))
        lanes.step(answer if answer.ndim == 1 else sample(answer, random), NO_LIMIT, False, outcome)
    known = problem.model.mechanics.new_index()
    numbers, order = known.add(np.concatenate(seen)), random.permutation(known.size)
    table = ask(problem, policy, known.states[order])[np.argsort(order)]
    for answer, rows in zip(answers, numbers.reshape(-1, _LANES), strict=True):
        # A network's rounding depends on the size of the batch.
        if answer.shape[1:] != table.shape[1:] or np.abs(answer - table[rows]).max() > 1e-4:
            return (
                "it answered differently when asked again about a state that it had played, so it "
                "has memory or draws at random (make it a Recurrent, or return its probabilities)"
            )
    return None
