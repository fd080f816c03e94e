"""However a run, a worker or a sweep ends: nothing hangs, runs on, is lost or is done twice."""

import contextlib
import signal
import subprocess
import sys
import time
import types
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import psutil
import pytest

import type_mating as tm
from type_mating.benchmark import load_results, run_benchmark, store
from type_mating.benchmark.sweep import executors, worker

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


def test_without_fork_each_entry_has_a_new_process_whose_start_is_not_timed(monkeypatch):
    """The clock stands still, but for a minute at each start of Python and each of `ticks`."""
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        f"print('tick', file=open({str(Path('ticks').absolute())!r}, 'a'))"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path("site").absolute()))
    clock = types.SimpleNamespace(monotonic=lambda: 60 * len(logged("ticks")))
    monkeypatch.setattr(worker, "time", clock)
    *options, code = worker._COMMAND
    code = code.replace("worker.serve", "worker._FORKS = False; del worker.os.fork; worker.serve")
    monkeypatch.setattr(worker, "_COMMAND", [*options, code])
    results = sweep("h2", "mine:lingers", time_limit=30)
    assert [run["status"] for run in results.runs] == ["ok"] * 3
    assert_gains_are_right(results, "mine:lingers")
    assert len(set(logged("processes"))) == len(logged("ticks")) == 2
    assert_children_end()
    stopped = sweep("mine:ticks", seeds=1, time_limit=30).runs[-1]
    assert stopped["error"] == "The run was stopped at its time limit of 30 s."


def test_a_sweep_holds_no_more_locks_than_it_may_open_files(monkeypatch, request):
    import resource

    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    request.addfinalizer(lambda: resource.setrlimit(resource.RLIMIT_NOFILE, before))
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, before[1]))
    client = types.SimpleNamespace(nthreads=lambda: {"large": 1000})
    dask = types.SimpleNamespace(Client=lambda *_, **__: client)
    monkeypatch.setitem(sys.modules, "distributed", dask)
    assert executors.Local(1000).room() == 48  # each has pipes too
    held = [store.claim(Path(), str(k)) for k in range(executors.Cluster("none").room())]
    assert len(held) == 192
    for lock in held:
        lock.release()


def test_no_record_is_read_or_replaced_while_another_has_the_lock(made_up):
    """On Windows a file that one process has open cannot be replaced by another."""
    before = made_up({("a", "h2"): [9]}, "sweep")
    with ThreadPoolExecutor(2) as threads:
        with store.plan_lock(Path("sweep")):
            assert load_results("sweep") == before
            calls = [
                threads.submit(load_results, "sweep"),
                threads.submit(made_up, {("a", "h2"): [9]}, "sweep"),
            ]
            assert not wait(calls, timeout=0.3).done
        assert [call.result() for call in calls] == [before] * 2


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
        with store.plan_lock(Path("out")):  # so that both come to the plan together
            sweeps = [(threads.submit(start, more), time.sleep(0.5))[0] for more in (1, 2)]
            assert not Path("out/sweep.json").exists()
        assert all(started.result().runs for started in sweeps)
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
