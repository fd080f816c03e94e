import numpy as np
import pytest

import type_mating as tm


@pytest.mark.parametrize("lean", [0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3, -0.3])
@pytest.mark.parametrize(("x", "y"), [(1, 1), (1, 40), (7, 2), (2000, 3000)])
def test_the_gain_formula_is_the_sum_over_the_states(lean, x, y):
    problem = tm.Problem([[10, 6], [5, 9]], [0.5 + lean, 0.5 - lean], [0.5, 0.5], 0.01)
    up, down, held = 0.25 + lean / 2, 0.25 - lean / 2, np.arange(1 - y, x)
    logs = held * np.log(up / down)
    shares = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    earned = 10 * up + 9 * down + 19 * (up * (held < 0) + down * (held > 0)) - 0.02 * abs(held)
    earned += 6 * up * (held == x - 1) + 5 * down * (held == 1 - y)
    assert tm.threshold_gain(problem, x, y) == pytest.approx(shares @ earned, abs=1e-10)


def test_thresholds_too_large_to_list_their_states():
    even = np.full(64, 1 / 64)
    values = 10 - 6 * abs(np.arange(64)[:, None] - np.arange(64)) / 63
    rule = tm.baseline("h2", tm.Problem(values, even, even, 1e-12, 1000))
    assert rule.thresholds[0, 63] == pytest.approx(tm.symmetric_threshold(0.5, 12, 32e-12), abs=1)
    halves = tm.Problem([[10, 6], [6, 10]], [0.5, 0.5], [0.5, 0.5], 0)
    assert tm.threshold_gain(halves, 10**12, 10**12) == pytest.approx(10, abs=1e-9)
