"""The line's sheet. Its card must be the rule whose gain it prints."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating import plant
from type_mating.baselines.exact.budget import count_states
from type_mating.baselines.rules.tuned import MaxWeight
from type_mating.plant.cards import Levels, card_for

from kept import write


def by_the_card(table, capacity, state, paced):
    """What a reader of a card for max-weight does, as an action."""
    rows = [row[1:] for row in table[1:]]
    m, n = len(rows) - (not paced), len(rows[0]) - (not paced)
    left, right = state[:m], state[m : m + n]
    steps = [(rows[t][u], [left[t]], [right[u]]) for t in range(m) for u in range(n)]
    if not paced:
        steps += [(rows[t][n], [left[t]], []) for t in range(m)]
        steps += [(rows[m][u], [], [right[u]]) for u in range(n)]
    full = [side.sum() > capacity and not state[-1] for side in (left, right)]
    past = {
        action: sum(a + b) - int(re.sub(r"\D", "", text))
        for action, (text, a, b) in enumerate(steps, 1)
        if text != "X" and all(a + b) and (a or not full[0]) and (b or not full[1])
    }
    best = max(past, key=past.get, default=0)
    return best if best and (past[best] >= 0 or any(full)) else 0


@pytest.mark.parametrize("timing", ["random", "paced"])
def test_a_card_of_levels_is_its_rule(timing):
    values = [[9, 7, None], [None, 8, 9]]
    line = tm.QueueProblem(values, [0.6, 0.4], [0.3, 0.3, 0.4], 0.1, 3, timing, scrap=0.5)
    original, states = MaxWeight(line, 0.61), line.model.mechanics.list_states()
    rule = Levels.of(original)
    table = card_for("max-weight", line, rule).table
    assert [by_the_card(table, 3, s, timing == "paced") for s in states] == rule(states).tolist()
    assert np.array_equal(rule(states) > 0, original(states) > 0)


def test_the_sheet_of_a_fitted_line(cli):
    write("log.csv", "side,type\n" + "L,<b>$a$\nR,c\nL,c\nR,c\nL,c\nR,<b>$a$\n")
    write("values.csv", ",<b>$a$,c\n<b>$a$,10,5\nc,5,10\n")
    costs = ["--cost-per-day", 10, "--pairs-per-day", 100, "--capacity", 4]
    cli("fit", "log.csv", "--values", "values.csv", *costs, "--out", "p.toml")
    found, line = json.loads(cli("report", "p.toml", "--json")), tm.load_problem("p.toml")
    assert (found["chosen"], found["near"]) == ("h2", True)
    gains = {own["rule"]: own["gain"]["value"] for own in found["ranking"]}
    assert max(gains["batch"], gains["h1"]) < 0.99 * gains["optimal"] <= gains["h2"]
    assert gains["mate-on-arrival"] == pytest.approx(10 * 5 / 9 + 5 * 4 / 9)
    for key, settings, change in (
        ("by_capacity", [0, 1, 2, 4, 8], lambda size: {"capacity": size}),
        ("by_holding_cost", [0.25, 1, 4], lambda factor: {"holding_cost": 0.1 * factor}),
    ):
        assert [own["setting"] for own in found[key]] == settings
        optima = [tm.solve(line.replace(**change(own))).gain for own in settings]
        assert [own["best"]["gain"]["value"] for own in found[key]] == pytest.approx(optima)
    page = Path("p.html").read_text("utf-8")
    assert "<b>$a$" not in page
    for text in ("<b>$a$", f"{100 * gains['optimal']:,.1f}", "From log.csv", "Thin counts"):
        assert text in html.unescape(page)
    assert f"<td>{tm.baseline('h2', line).thresholds[0, 1]:.0f} (5)</td>" in page
    assert "--force" in cli("report", "p.toml", code=2)
    assert "one HTML file" in cli("report", "p.toml", "--out", "p.pdf", code=2)


def test_the_sheet_looks_past_matching_at_once_where_that_loses():
    """Any left half fits a right one, but only if 1 is kept from 1 when a 0 or a 2 needs it."""
    line = tm.Problem([[5, 5, 0], [5, 5, 5], [0, 5, 5]], [0.5, 0.5, 0], [0, 0.5, 0.5], 0, 1)
    found = plant.assess(line)
    assert found.ranking[0].gain.value == pytest.approx(tm.solve(tm.as_queue(line)).gain)
    assert found.ranking[0].gain.value > tm.solve(line).gain + 0.1
    assert found.by_holding_cost == ()
    plant.write_sheet(found, "p.html")
    assert "may lose money" in Path("p.html").read_text("utf-8")


def test_a_setting_too_large_to_solve_shows_the_card_alone(monkeypatch):
    line = tm.Problem([[10, 5], [5, 10]], [0.4, 0.6], [0.5, 0.5], 0.1, 2)
    monkeypatch.setattr("type_mating.baselines.registry._QUICK_STATES", count_states(line))
    found = plant.assess(line)
    *solved, largest = found.by_capacity
    assert all(own.best.gain.exact for own in solved)
    assert (largest.setting, largest.best, largest.card.gain.exact) == (4, None, False)
    larger, gain = line.replace(capacity=4), largest.card.gain
    exact = tm.evaluate(larger, tm.baseline(found.chosen.rule, larger)).gain
    assert gain.low <= exact <= gain.high
    plant.write_sheet(found, "p.html")
