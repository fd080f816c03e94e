import type_mating as tm
from type_mating.baselines.exact import budget, solver
from type_mating.benchmark.suites import SUITES


def test_the_large_suite_has_its_optima_without_a_solve(monkeypatch):
    monkeypatch.setattr(solver, "_solve_anew", None)
    for problem in map(tm.load_problem, SUITES["large-v1"].problems):
        lower, upper = solver.shipped_optimum(problem)
        assert budget.is_large(problem)
        assert budget.fits(problem)
        assert 0 <= upper - lower < 1e-6
        assert tm.upper_bound(problem.replace(name="mine")) == tm.Bound(upper, "optimum")
        assert upper < problem.model.fluid_bound
        assert solver.shipped_optimum(problem.replace(holding_cost=0.3)) is None
