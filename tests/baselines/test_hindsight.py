"""The hindsight bound: each step of its proof, and the whole against exact optima."""

import itertools
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import type_mating as tm
from type_mating.baselines.bounds.hindsight import fit_penalty, sample_bounds
from type_mating.baselines.bounds.penalty import Window, draw_windows
from type_mating.baselines.bounds.planner import most_earned, plan, relax
from type_mating.baselines.simulation import estimate_mean
from type_mating.benchmark import add_bounds, load_results, published_results, run_benchmark

import helpers

SEEDS = st.integers(1000, 2000)
QUEUES = SEEDS.map(lambda seed: tm.random_problem(seed, 2 + seed % 2, "queue", capacity=seed % 5))
PACED = QUEUES.map(lambda problem: problem.replace(timing="paced", right_rate=1))
PROBLEMS = helpers.problems() | QUEUES | PACED


def spoiled(penalty, random, size):
    for weights in penalty.weights:
        weights += random.normal(0, size, weights.shape)
    return penalty


def best_plan(relaxation, arrivals, costs):
    """The planner's problem as a linear programme in each moment's stock, matings and scrap."""
    (m, n), moments = relaxation.values.shape, len(costs) + 1
    takes = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    earns = np.r_[relaxation.values.ravel(), relaxation.scrap]
    takes, earns = np.c_[takes, np.eye(m + n)][:, earns > -np.inf], earns[earns > -np.inf]
    stock = sparse.kron(
        np.eye(moments, moments + 1, 1) - np.eye(moments, moments + 1), np.eye(m + n)
    )
    balance = sparse.hstack([stock, sparse.kron(np.eye(moments), takes)])
    coming = np.r_[np.zeros(m + n), np.eye(m + n)[arrivals].sum(axis=1).ravel()]
    losses = np.r_[np.pad(costs, [(1, 1), (0, 0)]).ravel(), -np.tile(earns, moments)]
    start = np.zeros((2, len(losses)))
    start[0, :m] = start[1, m : m + n] = 1
    return -optimize.linprog(losses, start, relaxation.room[0], balance, coming).fun


@given(PROBLEMS, SEEDS)
def test_the_certificate_meets_the_best_plan_and_no_guess_falls_below_it(problem, seed):
    relaxation, random = relax(problem), np.random.default_rng(seed)
    reference = tm.baseline("mate-on-arrival", problem)
    arrivals = next(draw_windows(relaxation, reference, 1, 40, random)).arrivals
    costs = random.normal(0.2, 1, (len(arrivals), len(relaxation.scrap)))
    best = best_plan(relaxation, arrivals, costs)
    held, prices = plan(relaxation, arrivals, costs, problem.capacity, reach=1000)
    assert most_earned(relaxation, arrivals, costs, prices) == pytest.approx(best, abs=1e-6)
    # The best plan's stock is the slope of its earnings in the costs.
    change = random.normal(0, 1e-5, costs.shape)
    moved = best_plan(relaxation, arrivals, costs + change)
    assert moved - best == pytest.approx(-(change * held).sum(), abs=1e-6)
    hasty = plan(relaxation, arrivals, costs, problem.capacity, reach=3).prices
    for guess in (hasty, 0 * prices, prices + random.normal(0, 0.1, prices.shape)):
        assert most_earned(relaxation, arrivals, costs, guess) >= best - 1e-6


@settings(max_examples=15)
@given(PROBLEMS, SEEDS)
def test_any_penalty_has_mean_zero_whatever_came_before(problem, seed):
    relaxation, random = relax(problem), np.random.default_rng(seed)
    reference = tm.baseline("mate-on-arrival", problem)
    penalty = spoiled(fit_penalty(relaxation, reference, 0, random), random, 0.05)
    penalty.weights.rents[:] = 0
    arrivals, stock = next(draw_windows(relaxation, tm.solve(problem).policy, 1, 20, random))
    usual, ends = penalty.charge(Window(arrivals, stock)), 2 // relaxation.together
    turns = [
        np.flatnonzero(row) for row in np.resize(relaxation.chances, (2, len(relaxation.scrap)))
    ]
    chances, costs, control = relaxation.chances.sum(axis=0), 0, 0
    for last in itertools.product(*turns):
        other = np.r_[arrivals.ravel()[:-2], last].reshape(arrivals.shape)
        charges, chance = penalty.charge(Window(other, stock)), chances[list(last)].prod()
        np.testing.assert_allclose(charges.costs[:-ends], usual.costs[:-ends], atol=1e-6)
        costs, control = (
            costs + chance * charges.costs[-ends:],
            control + chance * charges.control[-2:],
        )
    holding = np.resize(relaxation.holding, costs.shape)
    np.testing.assert_allclose(costs, holding, atol=1e-4 * penalty.typical_charge)
    np.testing.assert_allclose(control, 0, atol=1e-4)


@settings(max_examples=20)
@given(PROBLEMS, SEEDS)
def test_the_planner_can_copy_the_environment_for_the_same_money(problem, seed):
    relaxation, model, random = relax(problem), problem.model, np.random.default_rng(seed)
    policy, lefts = tm.baseline("mate-on-arrival", problem), len(relaxation.values)
    arrivals, stock = next(draw_windows(relaxation, policy, 1, 60, random))
    recorded = arrivals.reshape(-1, 2) - [0, lefts]
    if not model.paced:
        recorded = np.c_[arrivals >= lefts, arrivals - lefts * (arrivals >= lefts)]
    env = gym.make(model.env_id, problem=problem, arrivals=recorded)
    seen, earned = env.reset()[0], 0.0
    for step, shown in enumerate(stock):  # the reference's stock owes nothing to later arrivals
        held = model.carry_out(model.mechanics.as_states(seen), np.array([policy(seen)]))[1]
        np.testing.assert_array_equal(held[0, : len(shown)], shown)
        sides = np.add.reduceat(model.mechanics.counts(held)[0], [0, lefts])
        assert (sides <= relaxation.room[step % len(relaxation.room)]).all()
        seen, reward = env.step(policy(seen))[:2]
        earned += reward
    prices = model.fluid_prices
    earned += model.stock_price(prices, model.mechanics.as_states(seen))[0] - prices[arrivals].sum()
    costs = np.resize(relaxation.holding, (len(arrivals), len(prices)))
    assert earned <= best_plan(relaxation, arrivals, costs) + 1e-6


def assert_above_the_optimum(problem, seed, penalty):
    random, solution = np.random.default_rng(seed), tm.solve(problem)
    fitted = fit_penalty(relax(problem), solution.policy, 60 * (penalty == "fitted"), random)
    if penalty == "bad":
        spoiled(fitted, random, 0.02)
    found = estimate_mean(sample_bounds(fitted, solution.policy, 16, 1000, random))
    # Where the bound is tight, a 95% limit falls short one time in 40. Twice its margin does not.
    assert 2 * found.high - found.value >= solution.lower - 1e-6 * problem.value_scale


@pytest.mark.parametrize("penalty", ["fitted", "zero", "bad"])
@settings(max_examples=12)
@given(helpers.problems(types=(2, 4), capacity=(1, 5)) | QUEUES | PACED, SEEDS)
def test_it_lies_above_the_optimum(penalty, problem, seed):
    assert_above_the_optimum(problem, seed, penalty)


@pytest.mark.parametrize("corner", helpers.CORNERS)
def test_corners(corner):
    assert_above_the_optimum(helpers.CORNERS[corner], 1000, "fitted")


def test_the_command_gives_a_tight_limit_and_labels_it(cli):
    problem = helpers.small()
    tm.save_problem(problem, "small.toml")
    figures = json.loads(cli("bound", "small.toml", "--effort", 0.3, "--seed", 1000, "--json"))
    bound, optimum = tm.Bound(**figures["bound"]), tm.solve(problem).gain
    assert optimum < bound.estimate < bound.value < 1.005 * optimum
    assert (bound.simulated, bound.exact) == (True, False)
    assert figures["gap_percent"] == pytest.approx(
        100 - 100 * figures["lookahead"]["gain"] / bound.value
    )
    text = cli("bound", "small.toml", "--effort", 0.01)
    assert "upper 95% limit" in text
    assert "The optimum is tighter here." in text


def test_a_sweep_keeps_its_bounds_and_its_report_uses_them(cli, monkeypatch):
    monkeypatch.setenv("TYPE_MATING_MEMORY_GIB", "0.001")
    large = helpers.small().replace(name="large", capacity=100)
    problems = [large, large.replace(name="solved", capacity=1)]
    run_benchmark(problems, ["mate-on-arrival"], out="sweep", periods=20_000, workers=1)
    assert "upper 95% limit" in cli("bound", "sweep", "--effort", 0.02, "--seed", 1000)
    stored = load_results("sweep").bounds
    assert list(stored) == ["large"]
    assert stored["large"].value < tm.upper_bound(large).value
    assert add_bounds("sweep", effort=0.02, seed=1001) == stored
    cli("report", "sweep")
    assert "hindsight bound" in Path("sweep/report/index.html").read_text("utf-8")
    again = json.loads(cli("bound", "sweep", "--effort", 0.01, "--force", "--json"))["bounds"]
    assert tm.Bound(**again["large"]) == load_results("sweep").bounds["large"] != stored["large"]
    assert "leave out" in cli("bound", "sweep", "--capacity", 3, code=2)
    assert "not a sweep" in cli("bound", ".", code=2)


@pytest.mark.parametrize("sweep", ["panel", "queue-large"])
def test_the_manual_shows_the_gaps_to_the_published_bounds(sweep):
    results, page = (
        published_results(sweep),
        (helpers.ROOT / "docs/baselines.md").read_text("utf-8"),
    )
    runs = {run["problem"]: run for run in results.runs if run["policy"] == "lookahead"}
    for name in results.plan.problems:
        run, bound = runs[name], results.bounds[name]
        assert run["high"] < bound.estimate < bound.value
        usual, own = (1 - run["gain"] / top for top in (run["bound"]["value"], bound.value))
        assert f"| `{name}` | {usual:.2%} | {own:.2%} |" in page


def test_methods_by_name(cli):
    panel = helpers.panel(2, capacity=6)
    names = ["optimum", "site-split", "Fluid"]
    bounds = [tm.upper_bound(panel, name) for name in names]
    assert [bound.method for bound in bounds] == ["optimum", "site split", "fluid"]
    assert bounds[0] == tm.upper_bound(panel)
    assert bounds[0].value < bounds[1].value < bounds[2].value
    assert "95%" in tm.Bound(value=1.0, method="hindsight").label
    assert "9.3800" in cli("bound", "paper-11", "--method", "fluid")
    for arguments, cause in [
        (["paper-11", "--method", "hindsite"], "Did you mean 'hindsight'"),
        (["paper-11", "--method", "site split"], "needs a panel"),
        (["panel16-h0.1", "--method", "optimum"], "budget"),
        (["panel16-h0.1", "--effort", "0"], "effort is 0"),
        (["panel16-h0.1", "--seed", "-1"], "seed is -1"),
        (["panel16-h0.1", "--periods", "0"], "--periods is 0"),
    ]:
        assert cause in cli("bound", *arguments, code=2)
