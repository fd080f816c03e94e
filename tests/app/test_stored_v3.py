"""Files that 0.3.0 wrote. Every later release must open them; never regenerate them.

`figures.json` holds what 0.3.0 itself computed from them.
"""

import csv
import json
import shutil

import pytest

import type_mating as tm
from type_mating import plant
from type_mating.agents import load_run

import helpers
import released

STORED = released.STORED["0.3.0"]
THEN = json.loads((STORED / "figures.json").read_text("utf-8"))


def test_assembly_problem_files():
    assert tm.load_problem(STORED / "bikes.toml") == tm.AssemblyProblem(
        {"frame": 0.6, "wheel": 1.0, "bell": 0.3},
        [[1, 2, 0], [1, 0, 1], [1, 2, 1]],
        [10, 3, 12],
        holding_cost=0.05,
        capacity=3,
        scrap=[-0.5, 0, 0.2],
        perish_rate=[0, 0, 0.02],
    )
    hidden = tm.load_problem("rush").replace(capacity=[4, 0, 0])
    assert tm.load_problem(STORED / "hidden.json") == hidden


def test_a_solution_folder():
    kept, gain = tm.load_solution(STORED / "solution"), THEN["optima"]["bikes.toml"]
    assert kept.gain == pytest.approx(gain, abs=1e-12)
    assert tm.evaluate(STORED / "bikes.toml", kept.policy).gain == pytest.approx(gain, abs=1e-6)


@pytest.mark.parametrize("name", THEN["runs"])
def test_every_agents_run_folder_and_zip_file(name):
    then, run = THEN["runs"][name], load_run(STORED / "runs" / name)
    problem, observations = tm.load_problem(STORED / then["problem"]), then["observations"]
    assert (run.algorithm, run.problem, len(run.curve)) == (name, problem, 2)
    if run.results["exact"]:
        assert tm.evaluate(problem, run.policy).gain == pytest.approx(run.results["gain"], abs=1e-7)
    masks = tm.action_masks(problem, observations)
    observations = problem.model.mechanics.observe(problem.model.mechanics.as_states(observations))
    for model in (run.model, released.sb3_class(then["class"]).load(STORED / "sb3" / name)):
        actions, _ = model.predict(observations, deterministic=True, action_masks=masks)
        assert actions.tolist() == then["actions"]


def test_a_measured_line_keeps_the_rule_that_it_learned(cli):
    logs = [helpers.LINE / f"synthetic-fine-{side}.csv" for side in ("bores", "pins")]
    rules = ["fitted", "densest-fit", "--only", "--json"]
    replay = json.loads(cli("replay", STORED / "measured.toml", *logs, *rules))
    released.assert_holds(replay["earnings"], THEN["replay"]["earnings"])


def test_a_rack_opens_with_its_parts_and_its_history():
    waiting, rows = {}, [answer for answer in THEN["station"] if "side" in answer]
    del rows[10]  # which was undone
    for answer in rows:
        waiting[answer["serial"]] = answer["slot"]
        for gone in [
            *answer["scrap"],
            *([answer["mate"], answer["serial"]] * bool(answer["mate"])),
        ]:
            del waiting[gone]
    with plant.Station(STORED / "measured.toml", shutil.copy(STORED / "rack.db", ".")) as station:
        assert {slot.serial: slot.slot for slot in station.rack()} == waiting
        history = {cell for row in csv.reader(station.history_csv().splitlines()) for cell in row}
        assert {answer["serial"] for answer in rows} <= history
