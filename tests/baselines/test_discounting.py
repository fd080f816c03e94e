"""The figures in docs/training.md on why the agents do not discount."""

import numpy as np
import pytest

import type_mating as tm
from type_mating.baselines.exact.solution import OptimalPolicy
from type_mating.baselines.exact.tables import decide, hold, tabulate
from type_mating.envs.flows.transport import stock_values


@pytest.mark.parametrize(
    ("name", "fluid", "gap", "stock", "optimal_stock"),
    [("paper-34", False, 0.20, 1.5, 1.0), ("paper-10", True, 0.66, 6.1, 3.4)],
)
def test_the_best_policy_at_a_discount_holds_too_much(name, fluid, gap, stock, optimal_stock):
    problem = tm.load_problem(name)
    known, tables = tabulate(model := problem.model)
    states, held = known.states, len(tables.earnings)
    worth = (
        model.stock_price(model.fluid_prices, states)
        if fluid
        else stock_values(problem.values, states)
    )
    worth = np.concatenate([worth[:held], worth])
    values = worth.copy()
    for _ in range(500):
        decide(tables, values, 0, len(states))
        hold(tables, worth + 0.99 * (values - worth), 0, held, values)
    result = tm.evaluate(problem, OptimalPolicy(problem, "env", known, values))
    assert (round(result.gap_percent, 2), round(result.mean_stock, 1)) == (gap, stock)
    assert round(tm.evaluate(problem, tm.solve(problem).policy).mean_stock, 1) == optimal_stock
