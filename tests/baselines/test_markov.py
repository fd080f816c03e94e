import numpy as np
import pytest
from scipy import sparse

import type_mating as tm
from type_mating.baselines.exact.markov import MarkovChain


def walk(side):
    """A random walk on a square, with a few long jumps."""
    rng, size = np.random.default_rng(0), side * side
    plane = np.stack(np.divmod(np.arange(size), side), axis=1)
    steps = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, -1)])
    targets = (plane[:, None] + steps).clip(0, side - 1) @ [side, 1]
    targets[rng.choice(size, 20), 0] = rng.choice(size, 20)
    entries = (np.full(targets.size, 0.2), (np.arange(size).repeat(5), targets.ravel()))
    return sparse.csr_array(entries), rng.random(size)


def test_factors_solve_the_equations_of_values_and_of_the_stationary_distribution():
    chain, rewards = walk(145)
    factored = MarkovChain(chain)
    bias, shares = factored.bias(rewards), factored._factored_stationary()
    assert rewards + chain @ bias - bias == pytest.approx(shares @ rewards, abs=1e-9)
    assert np.abs(shares @ chain - shares).sum() < 1e-12  # the leak


def test_three_types_with_nearly_free_stock_converge_in_few_sweeps():
    values = 10 - 3 * abs(np.arange(3)[:, None] - np.arange(3))
    problem = tm.Problem(values, np.ones(3) / 3, np.ones(3) / 3, 1e-6, 85)
    solution = tm.solve(problem, max_iterations=1000)
    assert solution.converged
    assert tm.evaluate(problem, solution.policy).gain == pytest.approx(solution.gain, abs=2e-7)


def test_a_slow_plane_has_the_long_run_that_sweeps_find():
    chain, rewards = walk(145)
    factored, swept = (
        MarkovChain(chain, planar=planar).long_run(rewards, 1e-9) for planar in (True, False)
    )
    assert factored.high - factored.low < 1e-11
    assert swept.low - 1e-12 <= factored.low <= swept.high + 1e-12
    assert factored.stationary == pytest.approx(swept.stationary, abs=1e-9)
