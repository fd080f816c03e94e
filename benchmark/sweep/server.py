"""The program of a worker process.

It imports what a run needs and solves its problem before the run's clock starts. On Linux each run
is then a forked child, which begins with all that. Elsewhere the process does the run itself, and
leaves after an entry's, so that no run sees what another's code left behind. When a run ends, or
when standard input closes because the sweep has gone, it ends every process below it.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import importlib
import json
import logging
import os
import queue
import shutil
import signal
import sys
import threading
import warnings
from pathlib import Path

import psutil

from type_mating.baselines.bounds.upper import upper_bound
from type_mating.baselines.exact.budget import set_memory_budget
from type_mating.baselines.exact.solver import load_solution, solve
from type_mating.baselines.rules.simple import MateOnArrival
from type_mating.core.errors import InputError, Notice
from type_mating.core.storage import library_versions
from type_mating.evaluation.gaps import arrival_gain
from type_mating.evaluation.task import Task, curve_point

from .run_spec import Outcome, RunSpec, carry_out, failure, problem_of

STARTED = "started"
_FORKS = sys.platform == "linux"  # elsewhere a fork is missing or unsafe
_ADOPT_ORPHANS = 36  # Linux's PR_SET_CHILD_SUBREAPER
_IDLE_SECONDS = 60


def end_descendants(pid: int) -> None:
    """Kill every process below one, and those that they start meanwhile."""
    with contextlib.suppress(psutil.Error):
        for _ in range(100):
            living = False
            for child in psutil.Process(pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    if child.status() != psutil.STATUS_ZOMBIE:
                        child.kill()
                        living = True
            if not living:
                return


def died(code: int | None) -> Outcome:
    """The outcome of a run whose process ended without one."""
    hint = " The system may have killed it for want of memory." if code == -9 else ""
    return failure(f"The worker process died (exit code {code}).{hint}")


def serve(folder: str) -> None:
    """Answer each line of JSON, a spec, with a line when its run starts and one when it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the sweep decides what Ctrl-C means
    incoming, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a policy prints goes to standard error
    os.environ["TYPE_MATING_PROGRESS"] = "0"
    os.environ.setdefault("PYTORCH_NVML_BASED_CUDA_CHECK", "1")  # so that a fork may use a GPU
    warnings.simplefilter("ignore", Notice)
    if _FORKS:
        ctypes.CDLL(None).prctl(_ADOPT_ORPHANS, 1, 0, 0, 0)
    specs: queue.Queue[str] = queue.Queue()
    starting = threading.Lock()

    def leave() -> None:
        with starting:
            end_descendants(os.getpid())
            shutil.rmtree(folder, ignore_errors=True)
            os._exit(0)

    def listen() -> None:
        for line in incoming:
            specs.put(line)
        leave()

    threading.Thread(target=listen, daemon=True).start()
    versions = library_versions()
    with contextlib.suppress(queue.Empty, BrokenPipeError):
        while True:
            spec = json.loads(specs.get(timeout=_IDLE_SECONDS))
            _warm_up(spec)
            print(json.dumps(STARTED), file=answers, flush=True)
            outcome = _run(spec, Path(folder, "run"), starting)
            print(json.dumps(outcome | {"versions": versions}), file=answers, flush=True)
            if not _FORKS and spec["contender"]["kind"] == "entry":
                break
    leave()


def _warm_up(spec: RunSpec) -> None:
    """Do once what every run would do. Whatever fails here fails in the run too, which says so."""
    set_memory_budget(spec["memory_gib"])
    with contextlib.suppress(Exception):
        problem = problem_of(spec)
        if spec["solution"]:
            try:
                load_solution(spec["solution"], problem)
            except InputError:  # a cluster's worker need not see the sweep's folder
                solve(problem)
        upper_bound(problem)
        arrival_gain(problem)
        # Kernels are loaded or compiled here, and so outside a run's time limit.
        Task(problem).make_vec(1).step([0])
        tiny = problem.replace(capacity=1)
        curve_point(tiny, MateOnArrival(tiny), 0)
        for name in spec["imports"]:
            importlib.import_module(name)
    gc.freeze()  # else a child's first collection would copy all of this memory


def _run(spec: RunSpec, scratch: Path, starting: threading.Lock) -> Outcome:
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(parents=True)
    code = None
    if _FORKS:
        with starting:
            if (child := os.fork()) == 0:
                try:
                    _carry_out_here(spec, scratch)
                finally:
                    os._exit(0)  # without waiting for the entry's threads and pools
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    else:
        _carry_out_here(spec, scratch)
    end_descendants(os.getpid())
    with contextlib.suppress(ChildProcessError):
        while _FORKS and os.waitpid(-1, os.WNOHANG)[0]:  # collect the adopted processes
            pass
    try:
        return dict(json.loads((scratch / "outcome.json").read_bytes()))
    except (OSError, ValueError):
        return died(code)


def _carry_out_here(spec: RunSpec, scratch: Path) -> None:
    process = os.getpid()
    outcome = carry_out(spec, scratch)
    if os.getpid() != process:  # the entry forked, and its child has returned too
        os._exit(0)
    gc.collect()  # closes, and so completes, the logs that the entry left open
    logging.shutdown()
    (scratch / "outcome.json").write_text(json.dumps(outcome))
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
