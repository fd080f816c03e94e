import subprocess
import sys

import numpy as np
import pytest

import type_mating as tm


@pytest.mark.parametrize("name", ["paper-11", "grades3x4", "n-graph", "kits-2"])
def test_it_takes_the_action_that_its_formula_scores_highest(name):
    problem = tm.load_problem(name).replace(capacity=3)
    model, mechanics = problem.model, problem.model.mechanics
    rule, states = tm.baseline("quadratic", problem), mechanics.list_states()
    legal = mechanics.legal(states)
    if mechanics.clear_action:
        legal[:, mechanics.clear_action] = False
    rows, actions = np.nonzero(legal)
    before, after = states[rows], mechanics.afterstates(states[rows], actions)
    left = mechanics.counts(after)
    scores = np.full(legal.shape, -np.inf)
    scores[rows, actions] = (
        model.revenue(before, actions) + left @ model.fluid_prices - rule.weight * (left**2).sum(1)
    )
    assert scores[np.arange(len(states)), rule(states)] == pytest.approx(scores.max(1), abs=1e-6)
    assert rule(states[-1]) == rule(states)[-1]


@pytest.mark.parametrize(("name", "gap"), [("paper-11", 0.77), ("queue2", 0.36), ("queue3", 2.3)])
def test_its_gaps_are_those_of_an_untrained_informed_agent(name, gap):
    found = tm.evaluate(name, tm.baseline("quadratic", name)).gap_percent
    assert found == pytest.approx(gap, rel=0.025)  # the figures have two digits


def test_it_needs_no_torch():
    code = """import sys, type_mating as tm
tm.baseline("quadratic", "paper-11")([3, 0, -3, 0])
assert "torch" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)
