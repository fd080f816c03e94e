"""Lines that need the queue model: any table, rates and times, scrap, and the paced twin."""

import collections
import csv
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating import plant

from kept import write

LOG = "side,type\nL,S\nR,M\nL,M\nR,L\nL,L\nR,S\n"
TABLE = ",S,M,L\nS,9,6,{0}\nM,6,9,6\nL,{0},6,9\n"
ARRIVAL = "mate-on-arrival"


def fitted(values=None, log=LOG, holding_cost=0.1, **more):
    values = write("values.csv", values or TABLE.format(3))
    return plant.fit(write("log.csv", log), holding_cost, values=values, capacity=4, **more)


def on_arrival(found, log="log.csv"):
    found.save("p.toml", force=True)
    return plant.replay("p.toml", log, {ARRIVAL: tm.baseline(ARRIVAL, found.problem)}).earnings[0]


@pytest.mark.parametrize("mark", ["", "X", "x", "-", "\u2013", "-inf", "no fit"])
def test_pairs_that_do_not_fit(mark):
    found = fitted(TABLE.format(mark))
    assert np.argwhere(np.isnan(found.problem.values)).tolist() == [[0, 2], [2, 0]]
    assert "queue model, since some pairs don't fit" in found.warnings[0]


def test_half_a_table_may_be_meant_as_a_mirror():
    with pytest.raises(tm.InputError, match="mirror"):
        fitted(",S,M,L\nS,9,6,3\nM,,9,6\nL,,,9\n")


def test_the_queue_is_chosen_unasked_only_where_the_paired_model_refuses():
    assert isinstance(fitted(TABLE.format(-500)).problem, tm.Problem)
    assert fitted(model="queue").problem == tm.as_queue(fitted().problem)
    graded = ",S,M,L\nS,9,7,5\nM,7,6,3\nL,5,3,1\n"
    assert "a mismatch earns more than a match" in fitted(graded).warnings[0]
    with pytest.raises(tm.InputError, match="paired model does not apply"):
        fitted(graded, model="paired")
    with pytest.raises(tm.InputError, match="add --model queue"):
        fitted(scrap=1)


@pytest.mark.parametrize("name", ["p.toml", "p.json"])
@pytest.mark.parametrize("values", [",1,2,3\n10,5,X,1\n20,2,4,3", ",10,20\n1,5,2\n2,X,4\n3,1,3"])
def test_sides_with_their_own_types_whichever_way_the_table_stands(values, name):
    found = fitted(values, "side,type\nL,20\nR,1\nL,20\nR,3\n", scrap=-0.5)
    assert (found.problem.left_types, found.right_counts) == (("10", "20"), (1, 0, 1))
    np.testing.assert_equal(found.problem.values, [[5, np.nan, 1], [2, 4, 3]])
    found.save(name)
    assert tm.load_problem(name) == found.problem
    with pytest.raises(tm.InputError, match=r"row 3 of the log.*has the type '10'"):
        plant.replay(name, write("log.csv", "side,type\nL,10\nR,10\n"), {})


def timed(*rows):
    return "time,side,type\n" + "\n".join(rows)


def test_rates_come_from_the_times():
    log = timed(*(f"08:{5 * k:02},{'LRRR'[k % 4]},M" for k in range(12)))
    assert "different rates (3 left parts, 9 right)" in fitted(log=log).warnings[0]
    found = fitted(log=log, holding_cost=None, cost_per_day=7.2, model="queue")
    problem = found.problem
    assert (problem.left_rate, problem.right_rate) == pytest.approx((1, 3))
    assert (found.periods_per_day, problem.holding_cost[0]) == pytest.approx((72, 0.1))
    assert on_arrival(found).revenue == 27


@pytest.mark.parametrize("timing", ["random", "paced"])
def test_lots_are_charged_for_the_days_they_wait(timing):
    log = timed("2025-01-06,L,S", "2025-01-06,L,M", "2025-01-13,R,M", "2025-01-13,R,S")
    costs = {"holding_cost": None, "cost_per_day": 3, "pairs_per_day": 50}
    assert (
        "waits 7 days" in fitted(log=log + "\n2025-01-06,L,S\n2025-01-13,R,S", **costs).warnings[0]
    )
    earned = on_arrival(fitted(log=log, model="queue", timing=timing, **costs))
    assert earned.holding_cost == pytest.approx(2 * 7 * 3)


@pytest.mark.parametrize("timing", ["random", "paced"])
def test_replay_agrees_with_the_environment(timing):
    random, paced = np.random.default_rng(0), timing == "paced"
    problem = tm.QueueProblem(
        [[9, None], [4, 8]],
        [0.5, 0.5],
        [0.5, 0.5],
        [0.1, 0.2, 0.3, 0.4],
        2,
        timing,
        scrap=[1, 2, 3, -1],
    )
    sides = np.arange(200) % 2 if paced else random.integers(2, size=200)
    types = random.integers(2, size=200)
    write(
        "log.csv",
        "side,type\n" + "".join(f"{'LR'[s]},{t}\n" for s, t in zip(sides, types, strict=True)),
    )
    policy = tm.baseline("optimal", problem)
    arrivals = types.reshape(-1, 2) if paced else np.column_stack([sides, types])
    env = gym.make("TypeMatingQueue-v0", problem=problem, arrivals=arrivals)
    state, total = env.reset()[0], 0.0
    for _ in range(200):
        state, reward, *_ = env.step(policy(state))
        total += reward
    (found,) = plant.replay(problem, "log.csv", {"optimal": policy}).earnings
    left, right = (np.repeat([0, 1], state[k : k + 2].astype(int)).tolist() for k in (0, 2))
    assert found.total == pytest.approx(total + last_stock(problem, left, right))


def last_stock(problem, left, right):
    """The best use of a few halves, by trying every one."""
    if not left:
        return (
            sum(problem.scrap[2 + u] for u in right)
            if problem.timing == "random" or not right
            else -np.inf
        )
    t, *rest = left
    options = [problem.scrap[t] + last_stock(problem, rest, right)]
    for k, u in enumerate(right):
        value = np.nan_to_num(problem.values[t, u], nan=problem.scrap[t] + problem.scrap[2 + u])
        options.append(value + last_stock(problem, rest, right[:k] + right[k + 1 :]))
    return max(options)


def test_a_batch_on_a_paced_line_by_hand():
    problem = fitted(model="queue").problem
    (found,) = plant.replay(problem, "log.csv", {"batch": tm.batch_rule(problem, 3)}).earnings
    assert (found.revenue, found.holding_cost) == pytest.approx((27, 0.1 * 2 * 3))


GO = tm.Problem(
    [[5, 5, 0], [5, 5, 5], [0, 5, 5]], [0.5, 0.5, 0], [0, 0.5, 0.5], 0.02, 5, ["S", "M", "L"]
)


def test_advice_does_not_match_where_that_strands_a_pair():
    advice = plant.advise(GO, {"S": 1, "M": 1}, {"M": 1, "L": 1})
    assert (advice.match, advice.mate) == ({}, (("S", "M", 1), ("M", "L", 1)))
    assert advice.revenue == 10
    by_h2 = plant.advise(GO, {"S": 1, "M": 1}, {"M": 1, "L": 1}, tm.baseline("h2", GO))
    assert "may lose money" in by_h2.remarks[0]


def test_replay_plays_a_rule_of_the_twin_on_the_same_pairs():
    """The pairs are (M, M) and (S, L): the first waits a period for the second."""
    write("log.csv", "side,type\nL,M\nR,M\nL,S\nR,L\n")
    rules = {"twin": tm.baseline("optimal", tm.as_queue(GO)), "own": tm.baseline("optimal", GO)}
    totals = [row.total for row in plant.replay(GO, "log.csv", rules).earnings]
    assert totals == pytest.approx([10 - 2 * 0.02, 5])


def test_a_losing_pair_is_never_advised():
    paired = plant.advise(fitted(TABLE.format(-500)).problem, {"S": 7}, {"L": 7})
    assert (paired.mate, paired.revenue) == ((), 0)
    assert "Scrapping is the way out" in " ".join(paired.remarks)
    for timing in ("paced", "random"):
        problem = fitted(TABLE.format(-500), model="queue", scrap=-1, timing=timing).problem
        advice = plant.advise(problem, {"S": 7}, {"L": 7})
        assert (advice.mate, advice.scrap_left["S"] >= 3) == ((), True)
        assert advice.revenue == -advice.scrap_left["S"] - advice.scrap_right["L"]


@pytest.mark.parametrize("more", [{}, {"model": "queue", "timing": "random"}])
def test_a_side_past_the_capacity_is_remarked_on(more):
    advice = plant.advise(fitted(**more).problem, {"S": 300}, {"S": 1})
    assert (advice.match, advice.hold_left) == ({"S": 1}, {"S": 299})
    assert "300 left parts exceed the capacity of 4" in advice.remarks[-1]


COUNTS = st.dictionaries(st.sampled_from("01"), st.integers(0, 9) | st.just(10**6))


@pytest.mark.parametrize("timing", ["random", "paced"])
@given(COUNTS, COUNTS)
def test_advice_on_a_queue_accounts_for_every_half(timing, left, right):
    problem = tm.QueueProblem([[9, None], [4, 8]], [0.5, 0.5], [0.5, 0.5], 0.3, 3, timing, scrap=1)
    advice = plant.advise(problem, left, right)
    rest = (advice.hold_left, advice.scrap_left), (advice.hold_right, advice.scrap_right)
    for side, halves in enumerate((left, right)):
        total = sum(map(collections.Counter, (advice.match, *rest[side])), collections.Counter())
        for pair in advice.mate:
            total[pair[side]] += pair[2]
        assert total == collections.Counter(halves)
    assert all(pair[:2] == ("1", "0") for pair in advice.mate)


def test_exports_of_a_queue():
    problem = fitted(TABLE.format("X")).problem.replace(capacity=2)
    solution = tm.solve(problem)
    header, *rows = csv.reader(plant.decisions_csv(solution, max_stock=1).splitlines())
    assert header[:2] == ["left S", "left M"]
    for *state, _, decision in rows:
        assert decision == tm.describe_action(problem, solution.policy(np.array(state, int)))
    assert len(rows) == 1 + 3 + 9


def test_names_and_numbers_as_typed_on_the_command_line(cli):
    write("log.csv", "side;type\nL;1,5\nR;2,5\n")
    write("values.csv", ";1,5;2,5\n1,5;9;8\n2,5;8;9\n")
    arguments = ["fit", "log.csv", "--values", "values.csv", "--capacity", 0, "--holding-cost"]
    cli(*arguments, "0,25 €", "--out", "p.toml")
    assert tm.load_problem("p.toml").holding_cost == 0.25
    assert "1.250 or 1250" in cli(*arguments, "1,250", code=2)
    found = json.loads(cli("advise", "p.toml", "--left", "1,5=2,2.5", "--right", "2,5=3", "--json"))
    assert (found["match"], found["mate"]) == ({"2,5": 1}, [["1,5", "2,5", 2]])


@pytest.mark.parametrize(
    ("line", "message"),
    [("sied_column = 'a'", "Did you mean 'side_column'"), ("periods_per_day = 0", "at least")],
)
def test_a_faulty_log_table_is_named(line, message):
    fitted().save("p.toml")
    Path("p.toml").write_text(Path("p.toml").read_text() + line)
    with pytest.raises(tm.InputError, match=f"p.toml: .*{message}"):
        plant.replay("p.toml", "log.csv", {})
