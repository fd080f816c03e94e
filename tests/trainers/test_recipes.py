"""The recipes learn, and enter a sweep. Rejax's, which needs gymnax 0.0.9, is in test_rejax.py."""

import json
import statistics

import pytest
from trainers import recipes

OTHERS = ["torchrl_ppo", "tianshou_dqn", "d3rlpy_offline"]


def test_the_jitted_ppo_comes_within_half_a_percent(capsys, monkeypatch):
    gaps = recipes.printed_gaps("jax_ppo", capsys, monkeypatch)
    assert len(gaps) == 16
    assert len(set(gaps)) > 1
    assert statistics.median(gaps) < 0.5


@pytest.mark.parametrize("name", OTHERS)
def test_each_other_recipe_beats_mating_on_arrival(name, capsys, monkeypatch):
    (gap,) = recipes.printed_gaps(name, capsys, monkeypatch)
    assert gap < recipes.gap_of_mating_on_arrival()


@pytest.mark.parametrize("name", ["jax_ppo", *OTHERS])
def test_each_enters_a_sweep_within_its_budget_and_keeps_to_legal_actions(name, cli):
    result = recipes.swept(cli, name)
    assert result["illegal_rate"] == 0
    assert result["access"]["declared_steps"] == (name == "jax_ppo")


def test_the_speed_group_measures(cli):
    rows = json.loads(cli("speed", "jax", "--quick", "--repeats", 1, "--json"))["measurements"]
    assert [row["target"] for row in rows if row["ratio"]] == [1, 1, 0.5]
