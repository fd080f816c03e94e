"""Why a policy loses: its loss by action, and the slice of a map that shows it."""

import collections

import numpy as np
import pytest

import type_mating as tm
from type_mating.evaluation.regret import _optimal_decisions

import helpers


@pytest.mark.parametrize(
    ("problem", "policy"),
    [(helpers.small(), "h1"), ("queue2", "quadratic"), ("kits3-seed1001", "random")],
    ids=str,
)
def test_the_actions_explain_all_of_a_loss(problem, policy):
    found, lost = (
        tm.regret(problem, policy),
        tm.solve(problem).gain - tm.evaluate(problem, policy).gain,
    )
    assert sum(row.loss for row in found.actions) == pytest.approx(lost, abs=1e-6)
    assert [row.loss for row in found.actions] == sorted(
        (r.loss for r in found.actions), reverse=True
    )
    steps = tm.load_problem(problem).model.steps_per_period
    assert sum(row.frequency for row in found.actions) == pytest.approx(steps)
    assert sum(row.optimal_frequency for row in found.actions) == pytest.approx(steps)


def test_a_recipe_that_is_never_found_shows_as_such():
    def small_only(counts):
        pairs, scrap = counts[:, :2].min(axis=1) > 0, 3 + counts.argmax(axis=1)
        return np.select([pairs, counts[:, 2] > 0, counts.sum(axis=1) > 4], [1, 5, scrap], 0)

    found = tm.regret("depth-2", small_only)
    rows = {row.action: row for row in found.actions}
    assert (found.actions[0].action, rows[2].frequency) == (1, 0)
    assert rows[2].shortfall == pytest.approx(21 * rows[2].optimal_frequency)
    # Each part of the first kind is built in or scrapped, and one arrives a period.
    used = rows[1].optimal_frequency + 3 * rows[2].optimal_frequency + rows[3].optimal_frequency
    assert used == pytest.approx(1)
    stocks = [tm.evaluate("depth-2", policy).mean_stock for policy in (small_only, "optimal")]
    assert found.holding == pytest.approx(0.4 / 3 * (stocks[0] - stocks[1]), abs=1e-6)


def test_a_map_of_an_assembly_shows_where_the_policy_loses_most():
    problem = tm.load_problem("noise-1")
    shown, losses = tm.policy_map(problem, "mate-on-arrival"), collections.Counter()
    for mistake in tm.regret(problem, "mate-on-arrival", top=None).mistakes:
        for first in range(4):
            for second in range(first + 1, 4):
                rest = {k: n for k, n in enumerate(mistake.state) if n and k not in (first, second)}
                losses[(first, second), tuple(rest.items())] += mistake.loss
    assert losses[shown.types, tuple(shown.fixed.items())] == pytest.approx(max(losses.values()))


@pytest.mark.parametrize("problem", ["bearing3", "kits-5", "seasons"])
def test_a_map_of_an_assembly_shows_a_recipe(problem):
    problem = tm.load_problem(problem)
    actions = tm.policy_map(problem, "mate-on-arrival").actions
    assert ((actions >= 1) & (actions <= len(problem.values))).any()


def test_regret_needs_only_the_policys_own_states_to_fit(cli, monkeypatch):
    whole = tm.regret("patience-3", "mate-on-arrival")
    monkeypatch.setattr("type_mating.baselines.exact.chain.memory_budget", lambda: 20_000)
    _optimal_decisions.cache_clear()
    found = tm.regret("patience-3", "mate-on-arrival")
    assert (found.total, found.mistakes, found.holding) == (whole.total, whole.mistakes, None)
    assert sum(row.loss for row in found.actions) == pytest.approx(whole.total)
    assert {(row.optimal_frequency, row.shortfall) for row in found.actions} == {(None, None)}
    assert "too many states to say" in cli("regret", "patience-3", "mate-on-arrival")


def test_a_map_reaches_the_largest_recipe():
    drawn = tm.policy_map("depth@14", "optimal")
    assert (drawn.reach, (drawn.actions == 2).any()) == (16, True)
    with pytest.raises(tm.InputError, match="has no regimes"):
        tm.policy_map("depth-1", "optimal", regime=1)
