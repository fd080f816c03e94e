"""Advice for an assembly, and a policy with memory in a replay."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating import plant

import helpers
from kept import write

RECIPES = [{"frame": 1, "wheel": 2}, {"frame": 1, "wheel": 4}]
CARTS = tm.AssemblyProblem({"frame": 1, "wheel": 3}, RECIPES, [10, 16], 0.1, 4, scrap=0.5)


def test_advice_by_hand(cli):
    tm.save_problem(CARTS, "carts.toml")
    flags = ["advise", "carts.toml", "-p", "mate-on-arrival", "--stock"]
    assert json.loads(cli(*flags, "Frame=3,wheel=7", "--json")) | {"remarks": 0} == {
        "policy": "mate-on-arrival",
        "build": {"frame + 2 x wheel": 1, "frame + 4 x wheel": 1},
        "scrap": {},
        "hold": {"frame": 1, "wheel": 1},
        "revenue": 26,
        "remarks": 0,
    }
    assert "Scrap: 2 x frame" in cli(*flags, "frame=6")
    assert "Did you mean 'wheel'" in cli(*flags, "weel=1", code=2)
    assert "--stock frame=2" in cli("advise", "carts.toml", "--left", "frame=1", code=2)


@given(st.integers(0, 30), st.integers(0, 30))
def test_advice_accounts_for_every_part_and_ends_where_the_optimum_waits(frames, wheels):
    advice = plant.advise(CARTS, {"frame": frames, "wheel": wheels})
    built = [advice.build.get(f"frame + {count} x wheel", 0) for count in (2, 4)]
    scrap, hold = (
        [side.get(kind, 0) for kind in CARTS.kinds] for side in (advice.scrap, advice.hold)
    )
    assert (built @ CARTS.recipes + scrap + hold).tolist() == [frames, wheels]
    assert advice.revenue == built @ CARTS.values + 0.5 * sum(scrap)
    assert tm.solve(CARTS).policy(np.array(hold)) == 0


def test_a_regime_that_is_seen_must_be_given():
    rates, switches = [[1, 0.01], [1, 9]], [[0, 0.01], [0.01, 0]]
    problem = CARTS.replace(rates=rates, switch_rates=switches)
    with pytest.raises(tm.InputError, match="--regime 0 to 1"):
        plant.advise(problem, {"frame": 1})
    scarce, ample = (plant.advise(problem, {"frame": 1, "wheel": 2}, regime=r) for r in (0, 1))
    assert (scarce.revenue, ample.revenue) == (10, 0)
    assert plant.advise(problem.replace(hidden=True), {"frame": 9}).hold.get("frame", 0) <= 4


@pytest.mark.parametrize("command", [["replay", "log.csv"], ["report"], ["station", "--rack", "r"]])
def test_the_other_commands_name_what_does_work(cli, command):
    assert "advise --stock" in cli(command[0], "bearing3", *command[1:], code=2)


@pytest.mark.parametrize("model", ["paired", "queue"])
def test_replay_takes_a_policy_with_memory(model):
    """It counts its steps, and mates only in the last: a cache of its answers would miss that."""
    problem = helpers.small() if model == "paired" else tm.as_queue(helpers.small())
    eager, steps = tm.baseline("mate-on-arrival", problem), 4 if model == "paired" else 8
    seen = []

    def step(observations, count):
        seen.append(count)
        return eager(observations) * (count == steps - 1), count + 1

    write("log.csv", "side,type\n" + "L,0\nR,0\n" * 4)
    plant.replay(problem, "log.csv", {"late": tm.Recurrent(step, lambda lanes: 0)})
    assert seen == list(range(steps))
