"""The figures in docs/training.md on why the agents do not discount."""

import pytest

import type_mating as tm
from type_mating.baselines.exact.solution import OptimalPolicy
from type_mating.baselines.exact.tables import greedy_values
from type_mating.envs.transport import stock_values


@pytest.mark.parametrize(
    ("name", "fluid", "gap", "stock", "optimal_stock"),
    [("paper-34", False, 0.20, 1.5, 1.0), ("paper-10", True, 0.66, 6.1, 3.4)],
)
def test_the_best_policy_at_a_discount_holds_too_much(name, fluid, gap, stock, optimal_stock):
    problem = tm.load_problem(name)
    model, tables = problem.model, tm.mdp(problem)
    states, choices = tables.states, model.choices("env", tables.known)
    worth = (
        model.stock_price(model.fluid_prices, states)
        if fluid
        else stock_values(problem.values, states)
    )
    w = worth[: len(tables.earnings)]
    for _ in range(500):
        w = tables.earnings + tables.arrivals @ (worth + 0.99 * (greedy_values(choices, w) - worth))
    result = tm.evaluate(problem, OptimalPolicy(problem, "env", tables.known, w))
    assert (round(result.gap_percent, 2), round(result.mean_stock, 1)) == (gap, stock)
    assert round(tm.evaluate(problem, tm.solve(problem).policy).mean_stock, 1) == optimal_stock
