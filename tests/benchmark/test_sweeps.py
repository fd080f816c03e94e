"""What a sweep runs, stores and reuses. Starting a worker takes seconds, so few tests start one."""

import functools
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import type_mating as tm
from type_mating.benchmark import compare, leaderboard, load_results, run_benchmark
from type_mating.benchmark.suites import SUITES, load_problems
from type_mating.benchmark.sweep import executors, running
from type_mating.benchmark.sweep.running import contenders_for, jobs_for
from type_mating.benchmark.sweep.user_code import pack
from type_mating.benchmark.variants import parse_settings

import helpers

pytestmark = pytest.mark.usefixtures("entries")


def sweep(*policies, **more):
    usual = {"out": "out", "seeds": 1, "steps": 100, "periods": 20_000, "workers": 1}
    return run_benchmark("small.toml", policies, **usual | more)


def gain_at(level):
    return pytest.approx(tm.evaluate(helpers.small(), tm.H1(helpers.small(), level)).gain)


def test_the_suites_are_frozen():
    described = {name: (len(load_problems(s)), s.steps, s.seeds) for name, s in SUITES.items()}
    assert described == {
        "ladders-v1": (40, 500_000, 3),
        "quick-v1": (3, 300_000, 2),
        "paper-v1": (36, 1_500_000, 3),
        "panel-v1": (4, 1_500_000, 3),
        "scale-v1": (3, 1_500_000, 3),
        "hard-v1": (8, 1_500_000, 3),
        "queue-v1": (7, 1_500_000, 3),
        "queue-large-v1": (2, 1_500_000, 3),
        "large-v1": (4, 1_500_000, 3),
        "kits-v1": (8, 1_500_000, 5),
        "kits-tuning-v1": (8, 1_500_000, 3),
        "assembly-v1": (6, 1_500_000, 3),
        "memory-v1": (4, 1_500_000, 3),
    }


def test_a_run_keeps_its_files_figures_notices_and_traceback(capfd):
    def closure(task):
        return lambda states: 7 * (np.maximum(states, 0).sum(axis=1) >= level)

    level, names = 4, ("keeps_files", "greedy", "tabular", "fickle", "flaky", "remembers")
    results = sweep(*(f"{name}=mine:{name}" for name in names), closure)
    runs = {run["policy"]: run for run in results.runs}
    kept = runs["keeps_files"]
    assert Path("out", kept["files"], "weights.txt").read_text() == "0"
    assert (kept["gain"], kept["reported"]) == (gain_at(2), [[10, {"loss": 0.25}]])
    assert (kept["start_gain"], [point[0] for point in kept["curve"]]) == (gain_at(1), [0, 10])
    assert (runs["remembers"]["method"], runs["remembers"].keys() & {"map", "notices"}) == (
        "simulated",
        set(),
    )
    assert (kept["track"], kept["steps_used"], kept["over_budget"]) == ("model-free", 10, False)
    assert (runs["closure"]["gain"], runs["closure"]["track"]) == (gain_at(4), "uncounted")
    assert (runs["tabular"]["gain"], "map" in runs["tabular"]) == (gain_at(1), False)
    assert "is simulated" in runs["fickle"]["notices"][0]
    assert runs["flaky"]["error"] == "RuntimeError: out of luck"
    assert "in flaky" in runs["flaky"]["traceback"]
    *_, overspent, failed = leaderboard(results)
    assert (overspent["policy"], overspent["track"]) == ("greedy", "informed")
    assert (failed["policy"], failed["mean_score"]) == ("flaky", pytest.approx(0))
    printed = capfd.readouterr()
    assert printed.out == ""
    assert "[5/8] small, flaky, seed 0: failed: RuntimeError: out of luck" in printed.err


def test_variants_and_labels_repeat_no_run_and_changes_are_never_mixed_in(capfd):
    Path("config.yaml").write_text("2")
    first = sweep("a=mine:plain", "mine:configured", settings={"a": {"more": [0, 1]}})
    assert [(run["policy"], run["gain"]) for run in first.runs[:3]] == [
        ("a more=0", gain_at(2)),
        ("a more=1", gain_at(3)),
        ("mine:configured", gain_at(2)),
    ]
    later = sweep("usual=mine:plain", "b=mine:plain", settings={"b": {"more": 1}})
    assert [run["gain"] for run in later.runs[-2:]] == [gain_at(2), gain_at(3)]
    assert Path("started").read_text().split() == ["0+0", "0+1"]
    assert "Resuming out: 3 of 3 runs stored, 0 to do." in capfd.readouterr().err
    assert {row["policy"]: row["settings"] for row in leaderboard(later)}["b"] == {"more": 1}

    with pytest.raises(tm.InputError, match="steps was 100 and is now 200"):
        sweep("h2", steps=200)
    with pytest.raises(tm.InputError, match="problem 'small' has changed"):
        run_benchmark(helpers.small().replace(capacity=3), out="out", steps=100, periods=20_000)
    Path("config.yaml").write_text("5")
    with pytest.raises(tm.InputError, match=r"config\.yaml, which 'mine:configured' read"):
        sweep("renamed=mine:configured")
    assert sweep("mine:configured", force=True).runs[2]["gain"] == gain_at(5)
    Path("levels.py").write_text("def level_of(seed):\n    return 1\n")
    with pytest.raises(tm.InputError, match="policy 'usual' has changed"):
        sweep("usual=mine:plain")
    tm.set_memory_budget(0)
    with pytest.raises(tm.InputError, match="memory_gib was the default and is now 0"):
        sweep("h2")


def test_an_agent_of_a_sweep_is_opened_without_training(cli):
    results = sweep("dqn", steps=2000, curves=False, first_seed=1000, settings={"*": {"hidden": 8}})
    run, kept = results.runs[0], ["small.toml", "out:dqn hidden=8", "--seed", 1000]
    assert (run["seed"], run["recipe"]["hidden"], run["access"]["problem"]) == (1000, [8], True)
    loss = json.loads(cli("regret", *kept, "--json"))["total"]
    assert loss == pytest.approx(run["bound"]["value"] - run["gain"], abs=1e-6)
    mapped = cli("map", *kept, "--out", "map.png")
    assert "map.png" in mapped
    assert "with seeds 1000" in cli("regret", *kept[:2], code=2)


def test_a_revised_agent_is_not_mixed_with_its_released_runs(capsys):
    shutil.copytree(helpers.STORED / "sweep", "out")
    before = load_results("out")
    old = {run["seed"]: run["gain"] for run in before.runs if run["policy"] == "dqn"}
    again = functools.partial(
        run_benchmark, helpers.STORED / "small.json", ["dqn"], out="out", **before.plan.settings
    )
    assert again(seeds=len(old)).runs == before.runs
    assert "'dqn' are of its revision 0.1.0" in capsys.readouterr().err
    grown = again(seeds=1, first_seed=len(old))
    assert {r["seed"]: r["gain"] for r in grown.runs if r["policy"] == "dqn (0.1.0)"} == old
    assert [(r["seed"], r["status"]) for r in grown.runs if r["policy"] == "dqn"] == [
        (len(old), "ok")
    ]


def test_a_callable_is_known_by_its_code_and_data():
    def entry(level):
        return functools.partial(lambda task, level: level, level=level)

    first, again, other = (pack(entry(level)).fingerprint for level in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("no centring:center=false", {"no centring": {"center": False}}),
        ("a.py:f:learning-rate = 1e-3, 0.01", {"a.py:f": {"learning_rate": [0.001, 0.01]}}),
        ("hidden=[8,8],[16]", {"*": {"hidden": [[8, 8], [16]]}}),
        ("x:config=C:/my data/a.yaml", {"x": {"config": "C:/my data/a.yaml"}}),
    ],
)
def test_settings_as_typed(text, settings):
    assert parse_settings([text]) == settings


def test_each_problem_gets_the_baselines_that_are_for_it():
    problems = {name: tm.load_problem(name) for name in ("paper-02", "queue2")}
    jobs = jobs_for(problems, contenders_for(problems.values(), ["h1"], {}).values(), range(3))
    assert [job[:2] for job in jobs] == [
        ("paper-02", "h1"),
        ("paper-02", "h2"),
        ("queue2", "max-weight"),
    ]


@pytest.mark.parametrize(
    ("policy", "more", "cause"),
    [
        ("h3", {}, "Unknown policy"),
        ("mine:plane", {}, "Did you mean 'plain'"),
        ("absent:f", {}, "Cannot import"),
        ("max-weight", {}, "is for the queue and assembly models"),
        ("h2=mine:plain", {}, "use another label"),
        ("mine:plain", {"settings": {"*": {"mor": 1}}}, "Did you mean 'more'"),
        ("mine:plain", {"settings": {"mine": {"more": 1}}}, "Unknown policy to set"),
        ("mine:plain", {"first_seed": 999, "seeds": 2}, "are for tuning"),
    ],
)
def test_a_faulty_request_is_refused_before_anything_is_written(policy, more, cause):
    with pytest.raises(tm.InputError, match=cause):
        sweep(policy, **more)
    assert not Path("out").exists()


def test_an_entrys_fault_in_another_command_is_one_message(cli):
    def refusal(entry):
        return cli("compare", "small.toml", entry, "--only", code=2)

    line = Path("mine.py").read_text().split('"out of luck"')[0].count("\n") + 1
    assert f"mine.py, line {line}: RuntimeError: out of luck" in refusal("mine:flaky")
    assert "SystemExit" in refusal("mine:leaves")
    assert "from a Task to a policy" in refusal("mine:mistaken")


def test_compare_shows_access_and_excess_cost_and_ranks_overspending_last(cli):
    rows = compare("small.toml", ["mine:greedy", "mate-on-arrival"], steps=100)
    assert [row["policy"] for row in rows] == ["mate-on-arrival", "mine:greedy"]
    assert rows[1]["gain"] > rows[0]["gain"]
    printed = cli("compare", "small.toml", "mine:greedy", "--only", "--steps", 100)
    assert re.search(r"mine:greedy \(over budget\) +informed", printed)
    assert f" {rows[1]['excess_cost_percent']:.1f}% " in printed
    assert "twin" not in printed


def test_compare_shows_what_not_matching_at_once_would_earn(cli):
    values = [[10, 10, 0], [10, 10, 10], [0, 10, 10]]
    problem = tm.Problem(values, [0.5, 0.4, 0.1], [0.1, 0.4, 0.5], 0.05, 3)
    tm.save_problem(problem, "fit.toml")
    twin = tm.solve(tm.as_queue(problem)).gain
    more = twin - tm.solve(problem).gain
    assert more > 0.1
    printed = " ".join(cli("compare", "fit.toml", "h2", "--only").split())
    assert f"optimal earns {twin:.4f} (exact): {more:.4f} more than the optimum" in printed


def test_with_hidden_regimes_gaps_are_from_a_bound_and_there_is_no_excess_cost(cli):
    problem = tm.load_problem("seasons")
    tm.save_problem(problem, "hidden.toml")
    short = ["--periods", 20_000]
    printed = cli(
        "benchmark", "hidden.toml", "-p", "belief", "--out", "out", "--workers", 1, *short
    )
    rows = {row["policy"]: row for row in leaderboard(load_results("out"))}
    bound, floor = tm.upper_bound(problem).value, tm.evaluate(problem, "averaged").gain
    assert rows["averaged"]["mean_gap"] == pytest.approx(100 * (1 - floor / bound))
    assert (rows["averaged"]["mean_score"], rows["belief"]["wins"]) == (pytest.approx(0), 1)
    assert (rows["belief"]["inexact"], rows["belief"]["mean_excess_cost"]) == (1, None)
    cli("report", "out")
    report = Path("out/report/tables.md").read_text("utf-8")
    for text in (printed, report, cli("compare", "hidden.toml", "belief", "--only", *short)):
        assert "Gaps are from the belief bound" in " ".join(text.split())
        assert "excess" not in text
        assert not re.search(r"arrival\b", text)


def test_a_baseline_that_cannot_be_solved_for_is_left_out():
    tm.set_memory_budget(0)
    problems = {name: tm.load_problem(name) for name in ("seasons", "kits-1")}
    with pytest.warns(tm.Notice, match="too large to solve"):
        jobs = jobs_for(problems, contenders_for(problems.values(), (), {}).values(), range(3))
    assert {job.policy for job in jobs} & {"optimal", "belief", "averaged", "random"} == {"random"}


def test_a_model_defined_in_a_script_reaches_the_workers_and_may_not_change():
    page = (helpers.ROOT / "docs" / "environments.md").read_text("utf-8")
    model = page.split("```python\n")[-1].split("depot = Depot")[0]
    script = model + (
        "runs = benchmark.run_benchmark([Depot(0.05)], ['optimal'], out='out', workers=1).runs\n"
        "print([round(run['gain'], 4) for run in runs][0])"
    )

    def run(text):
        Path("script.py").write_text(text)
        return subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)

    assert run(script).stdout == "2.3219\n"
    assert "2 of 2 runs stored" in run(script).stderr
    assert "the model depot was" in run(script.replace("[0, 3, 20]", "[0, 3, 21]")).stderr


def test_a_large_problem_is_solved_once_and_each_worker_has_its_share_of_the_cores(monkeypatch):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(  # a worker that tried to solve would fail
        "from type_mating.baselines.exact import solver\nsolver._solve_anew = None"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))
    monkeypatch.setattr(running, "is_worth_keeping", lambda problem: True)
    monkeypatch.setattr(executors, "cores", lambda: 7)

    def threads(task):
        task.report(lambda seen: np.zeros(len(seen), int), n=os.environ["TYPE_MATING_THREADS"])
        return tm.solve(task.problem).policy

    best, _ = sweep(threads, workers=2).runs
    assert (best["gap_percent"], best["reported"]) == (0, [[0, {"n": 3}]])
    (kept,) = Path("out/solutions").iterdir()
    assert tm.load_solution(kept, "small.toml").gain == pytest.approx(best["gain"])
    monkeypatch.setattr("type_mating.baselines.exact.solver._solve_anew", None)
    assert sweep("random").runs[-1]["bound"] == best["bound"]


def test_damaged_results_are_refused(made_up):
    expected = made_up({("a", "h2"): [9]}, "sweep").runs
    path = next(Path("sweep/results").iterdir())
    original = path.read_bytes()
    path.write_bytes(original.replace(b'"gain": 9', b'"gain": 8'))
    with pytest.raises(tm.InputError, match=r"edited.*delete it"):
        load_results("sweep")
    path.write_bytes(original.replace(b'"format_version": 1', b'"format_version": 2'))
    with pytest.raises(tm.InputError, match="upgrade"):
        load_results("sweep")

    @settings(max_examples=200)
    @given(helpers.mutated(original))
    def reads_the_same_or_refuses(data):
        path.write_bytes(data)
        try:
            runs = load_results("sweep").runs
        except tm.InputError:
            return
        assert runs == expected

    reads_the_same_or_refuses()
