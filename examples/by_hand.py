"""A rule written by hand: once four pairs wait, mate the pair that loses least.

Try: type-mating compare paper-11 examples/by_hand.py:least_loss
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import type_mating as tm


def least_loss(task: tm.Task) -> Callable[[Any], Any]:
    problem = task.problem  # reading it puts the entry on the informed track
    matches = np.diag(problem.values)
    losses = (matches[:, None] + matches) / 2 - problem.values
    pair_losses = losses[~np.eye(problem.num_types, dtype=bool)]  # in the order of the actions

    def policy(observations: Any) -> Any:
        legal = tm.action_masks(problem, observations)[:, 1:-1]
        best_pair = 1 + np.where(legal, pair_losses, np.inf).argmin(axis=1)
        stock = np.maximum(observations, 0).sum(axis=1)
        return np.where(stock >= 4, best_pair, 0)

    return policy
