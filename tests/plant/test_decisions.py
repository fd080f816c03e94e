import collections
import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating import plant

import helpers

PROBLEM = helpers.small().replace(types=["small", "medium", "large"])
LOG = "side,type\nL,small\nL,large\nL,large\nR,large\nR,medium\nL,medium\nR,small\nL,small\n"


def test_replay_by_hand():
    """The pairs are (small, large), (large, medium) and (large, small); two halves are left."""
    Path("log.csv").write_text(LOG)
    rules = {
        "arrival": tm.H1(PROBLEM, 1),
        "wait": tm.H1(PROBLEM, 9),
        "batch": tm.batch_rule(PROBLEM, 2),
    }
    found = plant.replay(PROBLEM, "log.csv", rules)
    assert (found.pairs, found.unpartnered_left, found.unpartnered_right) == (3, 2, 0)
    totals = {row.policy: row.total for row in found.earnings}
    assert totals == pytest.approx(
        {"wait": 10 + 10 + 8 - 0.2, "batch": 10 + 8 + 6 - 0.1, "arrival": 6 + 8 + 6}
    )
    assert list(totals) == ["wait", "batch", "arrival"]


@pytest.mark.parametrize("name", ["line.toml", "line.json"])
def test_fit_on_the_first_part_and_replay_the_rest_as_it_was_read(name):
    rows = ["side,B,A", "L,0,0", "R,0,1", "L,1,1", "R,1,0", "L,1,0", "R,1,0", "L,0,1"]
    Path("log.csv").write_text("\n".join(rows))
    layout = plant.LogFormat(sites=["A", "B"], pass_label="1")
    found = plant.fit("log.csv", 0.1, good=10, salvage=1, first=4, layout=layout)
    assert (found.left_counts, found.right_counts) == ((1, 0, 0, 1), (0, 1, 1, 0))
    found.save(name)
    assert tm.load_problem(name) == found.problem
    rest = plant.replay(name, "log.csv", {}, after=4)
    assert (rest.pairs, rest.arrival_total, rest.unpartnered_left) == (1, 11, 1)


def test_advice_by_hand():
    advice = plant.advise(
        PROBLEM, {"Small": 3, "large": 2}, {"large": 1, "medium": 2}, tm.H1(PROBLEM, 1)
    )
    assert advice.match == {"large": 1}
    assert sum(count for _, right, count in advice.mate if right == "medium") == 2
    assert (sum(advice.hold_left.values()), advice.hold_right, advice.revenue) == (2, {}, 26)
    assert "left side has 2 more" in advice.remarks[0]
    patient = plant.advise(PROBLEM, {"large": 1}, {"small": 1})
    assert (patient.mate, patient.hold_left) == ((), {"large": 1})


COUNTS = st.dictionaries(st.sampled_from(PROBLEM.types), st.integers(0, 30) | st.just(10**6))


@given(COUNTS, COUNTS)
def test_advice_accounts_for_every_half(left, right):
    advice = plant.advise(PROBLEM, left, right)
    for side, (given_halves, held) in enumerate(
        ((left, advice.hold_left), (right, advice.hold_right))
    ):
        total = collections.Counter(advice.match) + collections.Counter(held)
        for pair in advice.mate:
            total[pair[side]] += pair[2]
        assert total == collections.Counter(given_halves)
    assert not advice.hold_left.keys() & advice.hold_right.keys()
    assert min(sum(advice.hold_left.values()), sum(advice.hold_right.values())) <= PROBLEM.capacity


def test_exports_hold_the_rules_in_the_users_names():
    thresholds = tm.baseline("h2", PROBLEM).thresholds
    rows = list(csv.reader(plant.thresholds_csv(PROBLEM).splitlines()))
    assert rows[2] == ["small", "large", f"{thresholds[0, 2]:.0f}", "6.0"]
    assert "never" in plant.thresholds_csv(PROBLEM.replace(holding_cost=0))
    solution = tm.solve(PROBLEM)
    header, *rows = csv.reader(plant.decisions_csv(solution, max_stock=6).splitlines())
    assert header == ["small", "medium", "large", "stock", "decision"]
    assert len(rows) == len(helpers.all_states(PROBLEM.replace(capacity=5)))
    for *state, stock, decision in rows:
        n = np.array(state, int)
        assert (int(stock), decision) == (
            helpers.stock(n),
            tm.describe_action(PROBLEM, solution.policy(n)),
        )
