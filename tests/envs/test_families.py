"""Random problems: valid, as described, and the same for ever."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

import type_mating as tm
from type_mating.core.storage import checksum

PINNED = {
    "tolerance": "40e5d7d396ae1a94",
    "weakest-part": "fffc931c20a88e7e",
    "panel": "7ff3aa86b4d93c85",
    "queue": "206aa0fc865d5652",
}


@pytest.mark.parametrize("family", PINNED)
def test_a_seed_keeps_its_problem(family):
    with warnings.catch_warnings():
        warnings.simplefilter("error", tm.Notice)  # the paper's conditions hold
        sizes = [(0, 2), (1, 4), (2**64 - 1, 16), (3, 64)]
        drawn = [tm.random_problem(seed, types, family) for seed, types in sizes]
    assert checksum([problem.to_dict() for problem in drawn]) == PINNED[family]
    for problem in drawn:  # nothing was left for a library to round
        numbers = np.nan_to_num(np.r_[problem.values.ravel(), problem.left, problem.right])
        assert not (numbers * 2**42 % 1).any()
        assert min(problem.left.min(), problem.right.min()) > 0


@pytest.mark.parametrize("family", PINNED)
def test_a_family_shares_an_environment(family):
    plants = [tm.random_problem(seed, 4, family) for seed in range(20)]
    envs = gym.make_vec(plants[0].model.env_id, 20, problem=plants, context=True)
    assert len(np.unique(envs.reset(seed=0)[0], axis=0)) == 20
    assert tm.random_problem(0, 4, family, capacity=3) == plants[0].replace(capacity=3)


def test_refusals():
    assert tm.random_problem(1, family="Weakest part").name == "weakest-part4-seed1"
    for arguments, cause in [
        ((-1,), "seed is -1"),
        ((0, 65), "types is 65"),
        ((0, 6, "panel"), "a panel has 2, 4, 8"),
        ((0, 4, "tolerence"), "Did you mean 'tolerance'"),
    ]:
        with pytest.raises(tm.InputError, match=cause):
            tm.random_problem(*arguments)
