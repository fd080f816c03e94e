import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import type_mating as tm
from type_mating.benchmark import leaderboard, load_results, run_benchmark
from type_mating.benchmark.suites import SUITES

import helpers

ENTRIES = """
import os, pathlib, time
import numpy as np, psutil
from levels import level_of

def plain(task):
    print("chatter")
    task.make_vec(10).step(np.zeros(10, int))
    return lambda n: 7 * (np.maximum(n, 0).sum(axis=1) >= level_of(task.seed))

def greedy(task):
    envs = task.make_vec(task.steps)
    envs.step(np.zeros(task.steps, int))
    return plain(task) if task.problem else None

def flaky(task):
    if task.seed == 0:
        raise RuntimeError("out of luck")
    os._exit(7)

def leaves(task):
    raise SystemExit(0)

def mistaken(observations):
    return observations.sum(axis=1)

def gated(task):
    gate = pathlib.Path(os.environ["GATE"])
    if task.seed == 1 and not gate.exists():
        gate.write_text(str(psutil.Process().parent().ppid()))
        time.sleep(600)
    return plain(task)
"""


@pytest.fixture(autouse=True)
def _entries(monkeypatch, tmp_path):
    Path("mine.py").write_text(ENTRIES)
    Path("levels.py").write_text("def level_of(seed):\n    return 2 + seed\n")
    tm.save_problem(helpers.small(), "small.toml")
    monkeypatch.setenv("GATE", str(tmp_path / "gate"))
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for name in ("mine", "levels"):
        sys.modules.pop(name, None)


def sweep(*policies, **more):
    return run_benchmark("small.toml", policies, **{"out": "out", "seeds": 2, "steps": 100} | more)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def stamps():
    return {path.name: path.stat().st_mtime_ns for path in Path("out/results").glob("*.json")}


def assert_gains_are_right(results, policy):
    problem = helpers.small()
    runs = [run for run in results.runs if run["policy"] == policy]
    expected = [tm.evaluate(problem, tm.H1(problem, 2 + seed)).gain for seed in range(len(runs))]
    assert [run["gain"] for run in runs] == pytest.approx(expected)


def test_the_suites_are_frozen():
    described = {name: (len(s.problems), s.steps, s.seeds) for name, s in SUITES.items()}
    assert described == {
        "quick-v1": (3, 300_000, 2),
        "paper-v1": (36, 1_500_000, 3),
        "panel-v1": (4, 1_500_000, 3),
        "scale-v1": (3, 1_500_000, 3),
        "hard-v1": (8, 1_500_000, 3),
    }


def test_failures_and_overspending_are_marked_and_end_nothing():
    results = sweep("mine:flaky", "mine:greedy")
    errors = [run["error"] for run in results.runs if run["status"] == "failed"]
    assert errors == ["RuntimeError: out of luck", "The worker process died (exit code 7)."]
    assert_gains_are_right(results, "mine:greedy")
    rows = {row["policy"]: row for row in leaderboard(results)}
    assert (rows["mine:flaky"]["failed"], rows["mine:flaky"]["mean_score"]) == (2, 0)
    assert (rows["mine:greedy"]["over_budget"], rows["mine:greedy"]["track"]) == (2, "informed")
    before = stamps()
    sweep("mine:flaky", seeds=1, retry_failed=True)
    assert sum(before[name] != stamp for name, stamp in stamps().items()) == 1


def test_changed_settings_problems_or_code_are_never_mixed_in():
    run = sweep("mine:plain", seeds=1).runs[0]
    assert (run["track"], run["steps_used"], run["over_budget"]) == ("model-free", 10, False)
    with pytest.raises(tm.InputError, match="steps was 100 and is now 200"):
        sweep("mine:plain", steps=200)
    with pytest.raises(tm.InputError, match="problem 'small' has changed"):
        run_benchmark(helpers.small().replace(capacity=3), ["h2"], out="out", steps=100)
    Path("levels.py").write_text("def level_of(seed):\n    return 1\n")
    with pytest.raises(tm.InputError, match="policy 'mine:plain' has changed"):
        sweep("mine:plain")
    assert sweep("mine:plain", seeds=1, force=True).runs[0]["score"] == pytest.approx(0)
    tm.set_memory_budget(0)
    with pytest.raises(tm.InputError, match="memory_gib was the default and is now 0"):
        sweep("h2")
    (anew,) = sweep("h2", force=True).runs
    assert anew["bound"]["method"] == "fluid"


@pytest.mark.skipif(os.name != "posix", reason="sends Unix signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_stopped_sweep_finishes_only_what_is_missing(how):
    arguments = ["small.toml", "-p", "mine:gated", "--out", "out", "--seeds", "2", "--steps", "100"]
    command = [sys.executable, "-m", "type_mating", "benchmark", *arguments, "--workers", "1"]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: Path("gate").exists() and len(stamps()) == 1)
    process.send_signal(getattr(signal, how))
    said = process.communicate(timeout=60)[1]  # it ends only once the worker has gone too
    assert ("Interrupted" in said) == (how == "SIGINT")
    assert [run["status"] for run in load_results("out").runs] == ["ok", "missing", "missing"]
    before = stamps()
    assert_gains_are_right(sweep("mine:gated"), "mine:gated")
    assert before.items() < stamps().items()


@pytest.mark.skipif(os.name != "posix", reason="sends Unix signals")
def test_a_dask_sweep_with_no_shared_disk_survives_a_killed_worker(tmp_path):
    def start(stack, role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments]
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(
            [*command, *local], cwd=tmp_path / "elsewhere", stderr=subprocess.DEVNULL
        )
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    (tmp_path / "elsewhere").mkdir()
    found = tmp_path / "scheduler.json"
    with contextlib.ExitStack() as stack:
        start(stack, "scheduler", "--port", "0", "--scheduler-file", str(found))
        wait_for(lambda: found.exists() and found.read_text().strip().endswith("}"))
        address = json.loads(found.read_text())["address"]
        arguments = ["small.toml", "-p", "mine:gated", "--out", "out", "--steps", "100"]
        client = subprocess.Popen(
            [sys.executable, "-m", "type_mating", "benchmark", *arguments, "--scheduler", address]
        )
        stack.callback(client.kill)
        wait_for(Path("out/sweep.json").exists)
        for name in ("mine.py", "levels.py", "small.toml"):
            Path(name).unlink()
        workers = [
            start(stack, "worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)
        ]
        wait_for(lambda: Path("gate").exists() and Path("gate").read_text())
        next(worker for worker in workers if worker.pid == int(Path("gate").read_text())).kill()
        assert client.wait(120) == 0
    assert_gains_are_right(load_results("out"), "mine:gated")


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ("h3", "Unknown policy"),
        ("mine:plane", "Did you mean 'plain'"),
        ("absent:f", "Cannot import"),
    ],
)
def test_a_faulty_policy_is_refused_before_anything_is_written(policy, cause):
    with pytest.raises(tm.InputError, match=cause):
        sweep(policy)
    assert not Path("out").exists()


def test_an_entrys_fault_in_another_command_is_one_message(cli):
    assert "mine.py, line 18: RuntimeError: out of luck" in cli(
        "compare", "small.toml", "mine:flaky", "--only", code=2
    )
    assert "SystemExit" in cli("compare", "small.toml", "mine:leaves", "--only", code=2)
    assert "from a Task to a policy" in cli(
        "compare", "small.toml", "mine:mistaken", "--only", code=2
    )
    assert json.loads(cli("compare", "small.toml", "mine:plain", "--only", "--json"))["policies"]
