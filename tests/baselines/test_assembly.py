"""The assembly model's ground truth and rules, against independent figures and restatements."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import type_mating as tm
from type_mating.baselines.bounds.belief import belief_values
from type_mating.baselines.rules import tuned
from type_mating.baselines.rules.tuned import MaxWeight, VirtualQueue
from type_mating.baselines.simulation import simulate

import assemblies
from assemblies import CORNERS, HIDDEN, Plain, small

# From an independent implementation: states, optimum, mating on arrival and the fluid bound.
SEEN = {
    "bearing3": (26000, 7.4119558, 6.3310102, 9.5),
    "wafers3": (26000, 10.3096193, 7.5336218, 13.5),
    "pack4": (8568, 7.8397749, 7.4879673, 8.0),
    "rides": (2925, 8.2117176, 8.0317062, 9.1),
    "stolyar": (14000, 10.5657605, 9.7597132, 10.8),
    "diamond": (19965, 4.9242454, 4.7793278, 5.0),
    "kits-1": (28812, 7.9849732, 7.3600262, 8.275),
    "kits-2": (28812, 8.4395932, 6.4601857, 8.9557692),
    "kits-3": (28812, 5.9711809, 4.6474301, 6.4),
    "kits-4": (28812, 3.9280471, 2.8822383, 4.5),
    "kits-5": (5780, 4.805471, 3.7636468, 5.4),
    "kits-6": (19965, 8.1241362, 8.023948, 8.275),
    "kits-7": (28812, 5.2293722, 4.4057972, 5.3333333),
    "kits-8": (5780, 4.1486475, 3.6203832, 4.4),
}
# Likewise: the informed optimum, the belief bound, averaged, mating on arrival and the fluid bound.
DRIFTING = {
    "seasons": (3.63053, 3.5001729, 2.8565375, 2.4312043, 10.0),
    "seasons-slow": (1.8485351, 1.7693884, 0.5700057, 0.9924072, 6.0),
    "rush": (2.0647164, 1.9123436, 1.5639367, 1.6267702, 4.325),
    "wear": (8.0708293, 8.0243874, 7.9486608, 7.6979958, 10.0),
}


@pytest.mark.parametrize("name", SEEN)
def test_the_named_problems(name):
    solution, floor = tm.solve(name), tm.evaluate(name, "mate-on-arrival", method="exact")
    found = solution.states, solution.gain, floor.gain, tm.upper_bound(name, "fluid").value
    assert found == pytest.approx(SEEN[name], abs=2e-6, rel=0)


def check_against_the_plain_model(problem):
    plain, solution, tables = Plain(problem), tm.solve(problem), tm.mdp(problem)
    numbers, best = plain.states(), plain.linear_programme()
    assert solution.gain == pytest.approx(best, abs=1e-5)
    assert plain.dense_gain(solution.policy) == pytest.approx(best, abs=1e-5)
    assert best <= problem.model.fluid_bound + 1e-7
    by_observation = {tuple(plain.observe(state)): state for state in numbers}
    states = [by_observation[tuple(row)] for row in tables.states.tolist()]
    assert len(set(states)) == len(numbers) == solution.states
    order = [numbers[state] for state in states]
    for action in range(problem.num_actions):
        rewards, laws = zip(*(plain.step(numbers, s, action) for s in states), strict=True)
        assert tables.reward[:, action] == pytest.approx(rewards)
        np.testing.assert_allclose(
            tables.transition(action).toarray(), np.array(laws)[:, order], atol=1e-12
        )


@settings(max_examples=25)
@given(assemblies.problems())
def test_tables_and_optimum_equal_those_of_the_plain_model(problem):
    check_against_the_plain_model(problem)


@pytest.mark.parametrize("name", CORNERS)
def test_corners_equal_the_plain_model(name):
    check_against_the_plain_model(CORNERS[name])


def as_assembly(queue):
    (m, n), fits = queue.values.shape, np.argwhere(~np.isnan(queue.values))
    return tm.AssemblyProblem(
        rates=[*queue.left_rate * queue.left, *queue.right_rate * queue.right],
        recipes=[{str(t): 1, str(m + u): 1} for t, u in fits],
        values=queue.values[tuple(fits.T)],
        holding_cost=queue.holding_cost,
        capacity=queue.capacity,
        store=[0] * m + [1] * n,
        scrap=queue.scrap,
    )


@pytest.mark.parametrize("name", ["queue2", "queue2-uneven", "queue3", "grades3x4"])
def test_a_queue_with_random_timing_is_an_assembly(name):
    queue = tm.load_problem(name)
    assert tm.solve(as_assembly(queue)).gain == pytest.approx(tm.solve(queue).gain, abs=2e-6)
    assert as_assembly(queue).model.fluid_bound == pytest.approx(queue.model.fluid_bound)


def test_longest_queue_has_the_known_queues_on_the_diamond():
    """The library stochastic_matching simulates 1.205, 0.208, 0.208 and 1.057, with no capacity."""
    problem = tm.load_problem("diamond").replace(values=np.ones(5), capacity=14, scrap=0)
    rule = tm.baseline("longest-queue", problem)
    free = tm.evaluate(problem.replace(holding_cost=0), rule).gain
    queues = [free - tm.evaluate(problem.replace(holding_cost=one), rule).gain for one in np.eye(4)]
    assert queues == pytest.approx([1.1951, 0.2084, 0.2084, 1.0455], abs=6e-5)


def test_stolyar_at_a_larger_capacity():
    assert tm.solve(tm.load_problem("stolyar").replace(capacity=12)).gain == pytest.approx(
        10.58561, abs=6e-6
    )


def test_a_problem_too_large_is_refused_with_the_capacity_that_fits():
    with pytest.raises(tm.TooLargeError, match=r"The largest capacity that fits is \d"):
        tm.solve("bearing3-fine")


@given(assemblies.problems(kinds=(1, 6), recipes=(1, 12)))
def test_fluid_prices_are_the_cheapest_that_cover_every_use_of_a_part(problem):
    from scipy import optimize

    plain, prices = Plain(problem), problem.model.fluid_prices
    with np.errstate(divide="ignore", invalid="ignore"):
        perishing = problem.perish_value - problem.holding_cost / problem.perish_rate
    alone = np.maximum(problem.scrap, np.where(problem.perish_rate > 0, perishing, -np.inf))
    takes = np.vstack([problem.recipes, np.eye(len(alone))])
    earned, rates = np.append(problem.values, alone), plain.shares @ plain.rates
    flows = optimize.linprog(-earned, A_eq=takes.T, b_eq=rates)
    assert (takes @ prices >= earned - 1e-9).all()
    assert rates @ prices == pytest.approx(-flows.fun, abs=1e-7)


def test_fluid_prices_treat_like_parts_alike():
    problem = tm.AssemblyProblem([1, 1, 1], [[1, 1, 1]], [9], 0.1, 3)
    assert problem.model.fluid_prices == pytest.approx([3, 3, 3])


@given(assemblies.problems(regimes=(1, 1)))
def test_the_simple_rules_do_what_they_say(problem):
    plain, recipes = Plain(problem), range(1, 1 + len(problem.values))
    stocks = np.array([state[0] for state in plain.states()])
    prices = problem.model.fluid_prices * 0.75 + problem.scrap * 0.25

    def worth(stock):
        return prices @ stock - 0.3 * ((stock - 1.4) ** 2).sum()

    eager, longest = (tm.baseline(name, problem) for name in ("mate-on-arrival", "longest-queue"))
    answers = (rule(stocks) for rule in (eager, longest, MaxWeight(problem, 0.3, 1.4, 0.25)))
    for stock, first, second, third in zip(stocks, *answers, strict=True):
        legal = plain.legal(stock)
        beyond = {a: plain.earns[a] - plain.takes[a] @ problem.scrap for a in recipes if legal[a]}
        good = [action for action in beyond if beyond[action] > 0]
        queues = {action: stock[plain.takes[action] > 0].sum() for action in good}
        assert first == plain.act(stock, max(good, key=beyond.get, default=0))[0]
        assert second == plain.act(stock, max(good, key=queues.get, default=0))[0]
        scores = {a: plain.earns[a] + worth(stock - plain.takes[a]) for a in np.flatnonzero(legal)}
        assert scores[third] == pytest.approx(max(scores.values()))


@pytest.mark.parametrize(("name", "lead"), [("a shared store", 0.01), ("capacity 0", 0)])
@pytest.mark.parametrize("exactly", [True, False])
def test_max_weight_is_never_worse_than_the_floor(name, lead, exactly, monkeypatch):
    monkeypatch.setattr("type_mating.baselines.rules.tuned._PERIODS", 20_000)
    monkeypatch.setattr("type_mating.baselines.simulation.WARM_UP", 40)
    problem = CORNERS[name]
    rule = MaxWeight(problem, *tuned._tuned_max_weight.__wrapped__(problem, exactly)["parameters"])
    gain, floor = (tm.evaluate(problem, each).gain for each in (rule, "mate-on-arrival"))
    assert gain >= floor + lead


def test_virtual_queue_keeps_signed_counts_and_learns_the_best_flows():
    problem = tm.load_problem("stolyar").replace(capacity=60, holding_cost=0)
    rule, plain = VirtualQueue(problem, 0.25), Plain(problem)
    stock, signed, memory = np.zeros(4, int), np.zeros(4, int), rule.initial(1)
    for kind in np.random.default_rng(0).choice(4, 300, p=problem.rates / problem.rates.sum()):
        (action,), memory = rule.step(stock[None].astype(np.float32), memory)
        scores = plain.earns + 0.25 * np.array(plain.takes) @ signed
        signed, stock = signed - plain.takes[scores.argmax()], stock - plain.takes[action]
        assert (stock.min() >= 0, (stock - memory.owed[0]).tolist()) == (True, signed.tolist())
        stock[kind] += 1
        signed[kind] += 1
    assert simulate(problem, rule, 100_000, 0).gain.low > 0.99 * problem.model.fluid_bound


@pytest.mark.parametrize("name", DRIFTING)
def test_the_named_problems_with_hidden_regimes(name):
    bounds = [tm.upper_bound(name, method) for method in ("informed", None, "fluid")]
    gains = [tm.evaluate(name, r, method="exact").gain for r in ("averaged", "mate-on-arrival")]
    found = [bounds[0].value, bounds[1].value, *gains, bounds[2].value]
    assert found == pytest.approx(DRIFTING[name], abs=2e-6, rel=0)
    assert (bounds[1].label, bounds[1].exact) == ("belief bound", False)


def test_belief_all_but_reaches_the_bound_in_real_play():
    gain = simulate(tm.load_problem("rush"), tm.baseline("belief", "rush"), 2_000_000, 0).gain
    assert gain.low < tm.upper_bound("rush").value < gain.high < gain.low + 0.025


@settings(max_examples=15)
@given(assemblies.problems(regimes=(2, 2), hidden=(True,)), st.integers(0, 1000))
def test_no_policy_passes_the_belief_bound(problem, seed):
    """Most of these problems have regimes of unequal total rates, and many have perishing."""
    bound, informed = belief_values(problem).upper, tm.solve(problem.informed)
    assert bound <= informed.upper + 1e-5
    plain, kinds = Plain(problem), len(problem.kinds)

    def guessing(observations):
        """The informed optimum, for a regime that it guesses from the last change."""
        guess = observations[:, kinds:] @ np.random.default_rng(seed).normal(size=kinds) > 0
        return informed.policy(np.column_stack([observations[:, :kinds], ~guess, guess]))

    exact = tm.evaluate(problem, guessing, method="exact").gain
    assert exact == pytest.approx(plain.dense_gain(guessing), abs=1e-5)
    assert max(exact, tm.evaluate(problem, "averaged").gain) <= bound + 1e-6
    gains = simulate(problem, tm.baseline("belief", problem), 20_000, seed, 0).gains
    # That this policy also comes near shows that the bound is not merely high.
    assert (
        abs(gains.mean() - bound) <= 4 * gains.std() / len(gains) ** 0.5 + 2e-3 * abs(bound) + 1e-5
    )


def test_the_belief_is_that_of_bayes_rule():
    problem = HIDDEN["two hidden regimes"]
    plain, rule, random = Plain(problem), tm.baseline("belief", problem), np.random.default_rng(0)
    state, memory, odds = ((0, 0, 0), None, 0), rule.initial(1), plain.shares
    for _ in range(200):
        (action,), memory = rule.step(np.array([plain.observe(state)], np.float32), memory)
        assert memory[0] == pytest.approx(odds[1])
        held = plain.act(np.array(state[0]), action)[1]
        state = plain.follow(held, state[2], int(random.integers(2**64, dtype=np.uint64)))[0]
        seen = [{e[0]: e[1] for e in plain.events(held, regime)}[state[1]] for regime in (0, 1)]
        odds = (odds * seen / (odds @ seen)) @ plain.switches


def test_more_hidden_regimes_have_the_informed_bound_and_none_has_an_optimum():
    problem = HIDDEN["three hidden regimes"]
    bound = tm.upper_bound(problem)
    assert bound.label == "informed bound"
    assert bound.value == pytest.approx(Plain(problem.informed).linear_programme(), abs=1e-5)
    with pytest.raises(tm.InputError, match=r"no exact optimum.*belief bound.*informed"):
        tm.solve(problem)
    with pytest.raises(tm.InputError, match=r"two hidden regimes.*averaged"):
        tm.baseline("belief", problem)
    with pytest.raises(tm.InputError, match="two hidden regimes"):
        tm.upper_bound(small(), "belief")
