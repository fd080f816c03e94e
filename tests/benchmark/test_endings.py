"""However a run, a worker or a sweep ends: nothing hangs, runs on, is lost or is done twice."""

import contextlib
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import type_mating as tm
from type_mating.benchmark import load_results, locks, run_benchmark

import helpers

pytestmark = [
    pytest.mark.usefixtures("entries"),
    pytest.mark.skipif(sys.platform != "linux", reason="relies on Linux's signals and forks"),
]


def sweep(*policies, **more):
    usual = {"out": "out", "seeds": 2, "steps": 100, "workers": 1}
    return run_benchmark("small.toml", policies, **usual | more)


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def logged(name):
    return Path(name).read_text().split() if Path(name).exists() else []


def assert_children_end():
    def is_gone(pid):
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        return True

    assert logged("children")
    wait_for(lambda: all(map(is_gone, logged("children"))))


def assert_gains_are_right(results, policy):
    problem = helpers.small()
    runs = [run for run in results.runs if run["policy"] == policy]
    expected = [tm.evaluate(problem, tm.H1(problem, 2 + run["seed"])).gain for run in runs]
    assert [run["gain"] for run in runs] == pytest.approx(expected)


def test_a_run_that_dies_or_overruns_fails_alone_and_takes_its_children_along():
    sweep("mine:flaky", first_seed=1, seeds=1)
    died, reference, stopped = sweep("mine:endless", seeds=1, time_limit=2).runs
    assert died["error"] == "The worker process died (exit code 7)."
    assert stopped["error"] == "The run was stopped at its time limit of 2 s."
    assert reference["status"] == "ok"
    assert len(logged("children")) == 2
    assert_children_end()


def test_a_stopped_sweep_leaves_nothing_running_and_finishes_only_what_is_missing():
    arguments = ["small.toml", "-p", "mine:gated", "--out", "out", "--seeds", "2", "--steps", "100"]
    command = [sys.executable, "-m", "type_mating", "benchmark", *arguments, "--workers", "1"]
    for how in (signal.SIGINT, signal.SIGKILL):
        Path("gate").unlink(missing_ok=True)
        process = subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        wait_for(lambda: logged("gate"))
        with pytest.raises(tm.InputError, match="Another sweep is running"):
            sweep("h2", steps=200, force=True)
        process.send_signal(how)
        said = process.communicate(timeout=60)[1]  # it ends only once the worker has gone too
        assert ("Interrupted" in said) == (how == signal.SIGINT)
        assert_children_end()
        assert [run["status"] for run in load_results("out").runs] == ["ok", "missing", "missing"]
    assert_gains_are_right(sweep("mine:gated"), "mine:gated")
    assert logged("started") == ["0+0", "1+0"]


def test_two_sweeps_on_one_folder_lose_nothing_and_do_nothing_twice():
    def start(more):
        return sweep(
            "both=mine:plain", f"own {more}=mine:plain", settings={f"own {more}": {"more": more}}
        )

    with ThreadPoolExecutor(2) as threads:
        with locks.plan_lock(Path("out")):  # so that both come to the plan together
            sweeps = [(threads.submit(start, more), time.sleep(0.5))[0] for more in (1, 2)]
            assert not Path("out/sweep.json").exists()
        assert all(own.result().runs for own in sweeps)
    results = load_results("out")
    assert [run["status"] for run in results.runs] == ["ok"] * 7
    assert sorted(logged("started")) == [f"{seed}+{more}" for seed in (0, 1) for more in (0, 1, 2)]
    assert_gains_are_right(results, "both")


def test_a_dask_sweep_with_no_shared_disk_survives_a_killed_worker():
    import distributed

    def start_worker():
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        options = ["--nthreads", "1", "--no-nanny", "--host", "127.0.0.1", "--no-dashboard"]
        options += ["--dashboard-address", "127.0.0.1:0"]
        worker = subprocess.Popen([*command, *options], cwd="elsewhere", stderr=subprocess.DEVNULL)
        stack.callback(worker.wait)
        stack.callback(worker.kill)
        return worker

    Path("elsewhere").mkdir()
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with ThreadPoolExecutor(1) as thread, contextlib.ExitStack() as stack:
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **local))
        running = thread.submit(sweep, "mine:gated", scheduler=cluster.scheduler_address)
        wait_for(Path("out/sweep.json").exists)
        for name in ("mine.py", "levels.py", "small.toml"):
            Path(name).unlink()
        first = start_worker()
        wait_for(lambda: logged("gate"))
        assert logged("gate") == [str(first.pid)]
        wait_for(lambda: len(list(Path("out/results").glob("*gated*"))) == len(logged("started")))
        first.kill()
        assert_children_end()
        start_worker()
        results = running.result(240)
    assert_gains_are_right(results, "mine:gated")
    assert sorted(logged("started")) == ["0+0", "1+0"]
    kept = [Path("out", run["files"], "weights.txt").read_text() for run in results.runs[:2]]
    assert kept == ["0", "1"]
