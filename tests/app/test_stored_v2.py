"""Files that 0.2.0 wrote. Every later release must open them; never regenerate them.

`figures.json` holds what 0.2.0 itself computed from them.
"""

import csv
import functools
import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import type_mating as tm
from type_mating.agents import load_run
from type_mating.benchmark import leaderboard, load_results, run_benchmark, write_report

import helpers
import released

STORED = released.STORED["0.2.0"]
THEN = json.loads((STORED / "figures.json").read_text("utf-8"))
PROBLEMS = {"small": "small.toml", "queue": "queue.toml", "paced": "paced.json"}


def problem_of(name):
    return tm.load_problem(STORED / PROBLEMS[name.split("-")[0]])


def test_queue_problem_files():
    values, costs = [[12, 9, np.nan], [np.nan, 9, 8]], [0.1, 0.1, 0.05, 0.1, 0.2]
    assert problem_of("queue") == tm.QueueProblem(
        values,
        [0.6, 0.4],
        [0.3, 0.4, 0.3],
        costs,
        capacity=3,
        right_rate=1.1,
        scrap=[-1, -1, 0.5, 0.5, 0.5],
        left_types=["a", "b"],
        right_types=["x", "y", "z"],
    )
    assert problem_of("paced") == tm.as_queue(helpers.small().replace(capacity=2))
    for file, gain in THEN["optima"].items():
        assert tm.solve(STORED / file).gain == pytest.approx(gain, abs=1e-6)


@pytest.mark.parametrize("file", THEN["lines"])
def test_files_of_fitted_and_measured_lines(cli, file):
    then, path = THEN["lines"][file], STORED / file
    logs = [helpers.LINE / log for log in then["logs"]]
    replay = json.loads(cli("replay", path, *logs, "optimal", "max-weight", "--only", "--json"))
    for key in ("pairs", "unpartnered_left", "arrival_total", "earnings"):
        released.assert_holds(replay[key], then["replay"][key])
    advice = cli("advise", path, *then["stock"], "--policy", "optimal", "--json")
    released.assert_holds(json.loads(advice), then["advice"])


@pytest.mark.parametrize("name", ["small", "queue"])
def test_datasets_open_and_replay(name):
    import minari

    shutil.copytree(STORED / "datasets" / f"{name}-v0", f"{name}-v0")
    recovered = minari.load_dataset(f"{name}-v0").recover_environment()
    with np.load(STORED / "datasets" / f"{name}.npz") as file:
        data = dict(file)
    problem = tm.load_problem(json.loads(str(data["problem"])))
    assert problem == recovered.unwrapped.problem == problem_of(name)
    for env in (recovered, gym.make(recovered.spec.id, problem=problem)):
        for row, action in enumerate(data["actions"]):
            if row % 30 == 0:
                env.reset(seed=int(data["seeds"][row // 30]))
            seen, reward, _, _, info = env.step(action)
            np.testing.assert_array_equal(seen, data["next_observations"][row])
            np.testing.assert_array_equal(info["action_mask"], data["next_masks"][row])
            assert reward == pytest.approx(data["rewards"][row], abs=1e-12)


@pytest.mark.parametrize("name", sorted(path.name for path in (STORED / "runs").iterdir()))
def test_run_folders(name):
    run = load_run(STORED / "runs" / name)
    assert (run.algorithm, run.problem) == (name.split("-", 1)[1], problem_of(name))
    assert len(run.curve) == 2
    assert tm.evaluate(run.problem, run.policy).gain == pytest.approx(run.results["gain"], abs=1e-7)


@pytest.mark.parametrize("name", THEN["sb3"])
def test_sb3_zip_files(name):
    """They pickle our classes by their module paths; the stock ones pickle a problem too."""
    then, problem = THEN["sb3"][name], problem_of(name)
    model = released.sb3_class(then["class"]).load(STORED / "sb3" / name)
    preprocess = None
    if name.endswith("stock"):  # it holds no environment, so it must be told what it saw
        assert model.problem == problem
        problem, factor = model.problem, getattr(model.observation_space, "factor", 1)
        preprocess = functools.partial(np.multiply, factor)
    for key, deterministic in (("gain", True), ("stochastic_gain", False)):
        if key in then:
            result = tm.evaluate(problem, model, deterministic=deterministic, preprocess=preprocess)
            assert result.gain == pytest.approx(then[key], abs=1e-6)


def test_a_sweep_gives_the_same_figures_and_files():
    results = load_results(STORED / "sweep")
    assert list(results.bounds) == ["large"]
    # An interval now ends where its figure must, and no score passes 1.
    before = [
        row | {"mean_score_high": 1.0} if row["policy"] == "dqn" else row
        for row in THEN["leaderboard"]
    ]
    released.assert_holds(json.loads(json.dumps(leaderboard(results))), before)
    write_report(STORED / "sweep", "report")
    then = THEN["report"]
    assert [name for name in then["files"] if not Path("report", name).is_file()] == []
    assert not set(then["keys"]) - released.keys(
        json.loads(Path("report/report.json").read_bytes())
    )
    for name, columns in then["columns"].items():
        header = next(csv.reader(Path("report", name).read_text("utf-8-sig").splitlines()))
        assert not set(columns) - set(header), name


def test_a_sweep_resumes_grows_and_lends_its_agents(cli):
    before = load_results(shutil.copytree(STORED / "sweep", "sweep")).runs
    shutil.copy(STORED / "entry.py", ".")
    policies = {"mine": "entry:rule", "random": "random"}
    same = {"steps": 4000, "seeds": 2, "periods": 20_000, "workers": 1}
    after = run_benchmark(STORED / "queue.toml", policies, out="sweep", **same).runs
    assert after[: len(before)] == before
    assert [(run["policy"], run["status"]) for run in after[len(before) :]] == [("random", "ok")]
    rows = json.loads(cli("compare", STORED / "queue.toml", "sweep:dqn", "--only", "--json"))
    assert rows["policies"][0]["gain"] == pytest.approx(before[1]["gain"], abs=1e-7)
