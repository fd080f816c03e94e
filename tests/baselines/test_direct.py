import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

import type_mating as tm
from type_mating.baselines.exact.direct import direct_bias, dissection


def walk(side):
    """A random walk on a square, with a few long jumps."""
    rng, size = np.random.default_rng(0), side * side
    plane = np.stack(np.divmod(np.arange(size), side), axis=1)
    steps = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, -1)])
    targets = (plane[:, None] + steps).clip(0, side - 1) @ [side, 1]
    targets[rng.choice(size, 20), 0] = rng.choice(size, 20)
    entries = (np.full(targets.size, 0.2), (np.arange(size).repeat(5), targets.ravel()))
    return sparse.csr_array(entries), rng.random(size), plane


def test_a_dissected_plane_solves_the_equation_of_relative_values():
    chain, rewards, plane = walk(145)
    bias = direct_bias(chain, rewards, plane)
    assert np.ptp(rewards + chain @ bias - bias) < 1e-9
    assert bias == pytest.approx(direct_bias(chain, rewards, None), abs=1e-6)


def test_dissection_orders_every_state_and_spares_fill_in():
    chain, _, plane = walk(100)
    order, system = dissection(chain, plane), 2 * sparse.eye_array(len(plane)) - chain
    assert sorted(order) == list(range(len(plane)))

    def entries(matrix):
        return linalg.splu(matrix.tocsc(), "NATURAL", 0, options={"SymmetricMode": True}).nnz

    assert entries(system[order][:, order]) < entries(system) / 2


def test_three_types_with_nearly_free_stock_converge_in_few_sweeps():
    values = 10 - 3 * abs(np.arange(3)[:, None] - np.arange(3))
    problem = tm.Problem(values, np.ones(3) / 3, np.ones(3) / 3, 1e-6, 110)
    solution = tm.solve(problem, max_iterations=1000)
    assert solution.converged
    assert tm.evaluate(problem, solution.policy).gain == pytest.approx(solution.gain, abs=2e-7)
