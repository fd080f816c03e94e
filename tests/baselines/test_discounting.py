"""The figures in docs/training.md on why the agents do not discount."""

import numpy as np
import pytest

import type_mating as tm
from type_mating.baselines.bounds.fluid import fluid_prices
from type_mating.baselines.exact.iteration import Iterate
from type_mating.baselines.exact.solver import OptimalPolicy
from type_mating.baselines.exact.tables import VARIANTS, build_model, decide, hold
from type_mating.envs.paired.shaping import stock_price


@pytest.mark.parametrize(
    ("name", "fluid", "gap", "stock", "optimal_stock"),
    [("paper-34", False, 0.20, 1.5, 1.0), ("paper-10", True, 0.66, 6.1, 3.4)],
)
def test_the_best_policy_at_a_discount_holds_too_much(name, fluid, gap, stock, optimal_stock):
    model = build_model(problem := tm.load_problem(name))
    tables, states = model.tables, model.index.states
    worth = stock_price(fluid_prices(problem), states) if fluid else tables.stock_values
    held, observed = worth[: model.ends[-2]].copy(), np.empty(len(states))
    for _ in range(500):
        decide(tables, VARIANTS.index("env"), held, 0, len(states), observed)
        hold(tables, worth + 0.99 * (observed - worth), 0, len(held), held)
    values = Iterate(held, observed, 0, 0, 0, True)
    result = tm.evaluate(
        problem, OptimalPolicy(problem, "env", model.index, values, tables.stock_values)
    )
    assert (round(result.gap_percent, 2), round(result.mean_stock, 1)) == (gap, stock)
    assert round(tm.evaluate(problem, tm.solve(problem).policy).mean_stock, 1) == optimal_stock
