"""A process that does runs, so that no policy can end the sweep. `Worker` starts it, to `serve`.

A run reaches it as a `RunSpec`, which is plain data, so that no disk need be shared.

It imports what a run needs and solves its problem before the run's clock starts. On Linux each run
is then a forked child, which begins with all that. Elsewhere the process does the run itself, and
leaves after an entry's, so that no run sees what another's code left behind. When a run ends, or
when standard input closes because the sweep has gone, it ends every process below it. Pools such
as Pebble's stop the one process at a time limit, and leave an entry's own children running.
"""

from __future__ import annotations

import base64
import contextlib
import ctypes
import gc
import importlib
import inspect
import json
import logging
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypedDict, cast

import psutil

from type_mating.baselines.bounds.upper import upper_bound
from type_mating.baselines.exact.budget import DEFAULT_GIB, set_memory_budget
from type_mating.baselines.exact.solver import load_solution, solve
from type_mating.baselines.registry import revision_of
from type_mating.baselines.rules.simple import MateOnArrival
from type_mating.core.errors import InputError, Notice
from type_mating.core.storage import checksum, library_versions, processor
from type_mating.envs.interface.problem import PROBLEM_CLASSES, BaseProblem
from type_mating.envs.problems import problem_from_dict
from type_mating.evaluation.gain import arrival_gain
from type_mating.evaluation.resolving import Contender
from type_mating.evaluation.task import Task, curve_point

from ..one_run import score
from ..store import PolicyRecord, RunKey, RunResult, SweepPlan
from ..variants import as_default
from .user_code import imported_by, local_sources, pack, unpack, watch_reading

# They are slow to import, so a worker imports them once for all its runs.
_TORCH_LIBRARIES = {"torch", "stable_baselines3", "sb3_contrib"}
_MOST_NOTICES = 20
_STARTED = "started"
_FORKS = sys.platform == "linux"  # elsewhere a fork is missing or unsafe
_ADOPT_ORPHANS = 36  # Linux's PR_SET_CHILD_SUBREAPER
_IDLE_SECONDS = 60
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PJRT_NPROC")
# -P keeps a user's files in the working folder from standing in for libraries.
_COMMAND = ["-P", "-c", f"import sys, {__name__} as worker; worker.serve(sys.argv[1])"]


class RunSpec(TypedDict, total=False):
    """All that a worker needs for a run."""

    contender: dict[str, Any]  # the fields of a `Contender`, but for the next three
    root: str
    files: dict[str, str]  # its local sources or its run folder, in base 64
    function: dict[str, Any] | None  # a callable, packed
    imports: list[str]  # libraries to import before the clock starts
    problem: dict[str, Any]
    models: dict[str, dict[str, Any]]  # the user's own classes of problem, packed
    solution: str  # the folder of a large problem's solution, or nothing
    memory_gib: float
    time_limit: float | None
    arguments: dict[str, Any]  # those of `score`
    out: str


def packaged(contender: Contender) -> tuple[PolicyRecord, RunSpec]:
    """A contender as a plan describes it, and the part of a run's spec that carries its files."""
    files: dict[str, bytes] = {}
    packed = pack(contender.function) if contender.function else None
    libraries = (
        {"type_mating.agents"} if contender.has_run_folder or contender.kind == "run" else set()
    )
    if contender.kind == "entry":
        modules = packed.modules if packed else {contender.source.rpartition(":")[0]}
        files = local_sources(contender.root, sorted(modules))
        libraries = _TORCH_LIBRARIES & {name.split(".")[0] for name in modules | imported_by(files)}
    elif contender.kind == "run":
        files = {p.name: p.read_bytes() for p in contender.root.iterdir() if p.is_file()}
    encoded = {name: base64.b64encode(content).decode() for name, content in files.items()}

    fingerprint = checksum(encoded) if files else revision_of(contender.source)
    if packed:
        fingerprint = checksum([packed.fingerprint, encoded])
    elif contender.kind == "entry" and not files:  # an installed one
        with contextlib.suppress(OSError, TypeError):
            fingerprint = checksum(inspect.getsource(inspect.getmodule(contender.entry())))  # type: ignore[arg-type]
    identity = {"kind": contender.kind, "source": contender.source}
    description = PolicyRecord(
        kind=contender.kind, source=contender.source, fingerprint=fingerprint
    )
    if contender.settings:
        description["settings"] = contender.settings
        description["as_default"] = sorted(as_default(contender))
    content: RunSpec = {
        "contender": identity | {"name": contender.name, "settings": contender.settings},
        "root": str(contender.root.resolve()),
        "files": encoded,
        "function": packed.content if packed else None,
        "imports": ["torch._dynamo", *sorted(libraries)] if libraries else [],
    }
    return description, content


def spec_for(plan: SweepPlan, job: RunKey, content: RunSpec, **more: bool) -> RunSpec:
    """The spec for a job, with `more` arguments of `score`."""
    settings, problem = plan.settings_of(job.problem), plan.problems[job.problem]
    if plan.ladders and plan.policies[job.policy]["kind"] == "entry":
        problem = problem | {"name": "unnamed"}  # an entry is not told which ladder it is on
    arguments = plan.simulation_of(job) | {"seed": job.seed or 0, "with_policy": True}
    arguments |= {"steps": settings["steps"], "curves": settings["curves"]}
    memory = settings.get("memory_gib", DEFAULT_GIB)
    return content | RunSpec(problem=problem, memory_gib=memory, arguments=arguments | more)


def _problem_of(spec: RunSpec) -> BaseProblem:
    """A run's problem. A class that the user defined comes with the spec."""
    for kind, content in spec["models"].items():
        PROBLEM_CLASSES[kind] = unpack(content)
    return problem_from_dict(spec["problem"])


def failure(error: str) -> RunResult:
    """The result of a run that failed."""
    return {"status": "failed", "error": error}


# In the process of the sweep.


def one_thread_environment() -> dict[str, str]:
    """This process's environment, with numerical libraries held to one thread."""
    return dict(os.environ) | dict.fromkeys(_THREAD_VARIABLES, "1")


class Worker:
    """A process that runs `serve`. It is started when needed, and again if it has ended.

    `threads` is the solver's share of the cores. Other libraries get one thread, so that no result
    depends on the number of workers.
    """

    def __init__(self, threads: int) -> None:
        self._environment = one_thread_environment() | {"TYPE_MATING_THREADS": str(threads)}
        self._process: Any = None

    def _start(self) -> None:
        self._folder = tempfile.mkdtemp(prefix="type-mating-")
        self._process = subprocess.Popen(
            [sys.executable, *_COMMAND, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self._environment,
            start_new_session=True,
        )
        self._answers: queue.Queue[Any] = queue.Queue()
        arguments = self._process.stdout, self._answers
        threading.Thread(target=_listen, args=arguments, daemon=True).start()

    def run(self, spec: RunSpec, wanted: Callable[[], bool]) -> RunResult:
        """Carry out a run, within its `time_limit` and for as long as it is `wanted`."""
        if self._process is None:
            self._start()
        with contextlib.suppress(OSError):  # it has died, which the loop finds out
            self._process.stdin.write(json.dumps(spec).encode() + b"\n")
            self._process.stdin.flush()
        limit, started = spec.get("time_limit"), None
        while True:
            code = self._process.poll()  # first, so that no answer given before its end is lost
            with contextlib.suppress(queue.Empty):
                if (answer := self._answers.get(timeout=0.1)) != _STARTED:
                    return cast(RunResult, answer)
                started = time.monotonic()
                continue
            if code is not None:
                self.stop()
                if code == 0 and started is None:  # it had left before it got this run
                    return self.run(spec, wanted)
                if code > 0 and started is None:  # not the policy's fault
                    raise InputError(f"A worker process could not start (exit code {code}).")
                return _died(code)
            if not wanted():
                self.stop()
                return failure("The run was called off.")
            if limit and started is not None and time.monotonic() - started > limit:
                self.stop()
                return failure(f"The run was stopped at its time limit of {limit:g} s.")

    def stop(self) -> None:
        """End the process and all that it started, whatever they are doing."""
        process, self._process = self._process, None
        if process is None:
            return
        if process.poll() is None:
            _end_descendants(process.pid)
            process.kill()
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # what it left behind, if it was killed first
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        with contextlib.suppress(OSError):
            process.stdin.close()
        shutil.rmtree(self._folder, ignore_errors=True)


def _listen(pipe: IO[bytes], answers: queue.Queue[Any]) -> None:
    with pipe:
        for line in pipe:
            if line.startswith((b'{"status"', b'"started"')):  # a library may print as it loads
                answers.put(json.loads(line))


# In the worker process.


def _end_descendants(pid: int) -> None:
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


def _died(code: int | None) -> RunResult:
    """The result of a run whose process ended without one."""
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
    tempfile.tempdir = folder  # which goes with this process, however its runs end
    warnings.simplefilter("ignore", Notice)
    if _FORKS:
        ctypes.CDLL(None).prctl(_ADOPT_ORPHANS, 1, 0, 0, 0)
    specs: queue.Queue[str] = queue.Queue()
    starting = threading.Lock()

    def leave() -> None:
        with starting:
            _end_descendants(os.getpid())
            shutil.rmtree(folder, ignore_errors=True)
            os._exit(0)

    def listen() -> None:
        for line in incoming:
            specs.put(line)
        leave()

    threading.Thread(target=listen, daemon=True).start()
    machine = {"versions": library_versions(), "processor": processor()}
    with contextlib.suppress(queue.Empty, BrokenPipeError):
        while True:
            spec = json.loads(specs.get(timeout=_IDLE_SECONDS))
            _warm_up(spec)
            print(json.dumps(_STARTED), file=answers, flush=True)
            result = _run(spec, Path(folder, "run"), starting)
            print(json.dumps(result | machine), file=answers, flush=True)
            if not _FORKS and spec["contender"]["kind"] == "entry":
                break
    leave()


def _warm_up(spec: RunSpec) -> None:
    """Do once what every run would do. Whatever fails here fails in the run too, which says so."""
    set_memory_budget(spec["memory_gib"])
    with contextlib.suppress(Exception):
        problem = _problem_of(spec)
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


def _run(spec: RunSpec, scratch: Path, starting: threading.Lock) -> RunResult:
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
    _end_descendants(os.getpid())
    with contextlib.suppress(ChildProcessError):
        while _FORKS and os.waitpid(-1, os.WNOHANG)[0]:  # collect the adopted processes
            pass
    try:
        return cast(RunResult, json.loads((scratch / "result.json").read_bytes()))
    except (OSError, ValueError):
        return _died(code)


def _carry_out_here(spec: RunSpec, scratch: Path) -> None:
    process = os.getpid()
    result = _carry_out(spec, scratch)
    if os.getpid() != process:  # the entry forked, and its child has returned too
        os._exit(0)
    gc.collect()  # closes, and so completes, the logs that the entry left open
    logging.shutdown()
    (scratch / "result.json").write_text(json.dumps(result))
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()


def _carry_out(spec: RunSpec, scratch: Path) -> RunResult:
    """Do a run, in a process that serves no other if the run is an entry's."""
    root, out = _sources(spec, scratch / "sources"), Path(spec["out"])
    is_entry = spec["contender"]["kind"] == "entry"
    known = [out, scratch, *(root / name for name in spec["files"])]
    read = watch_reading(root, known) if is_entry else dict
    notices: dict[str, None] = {}
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if not issubclass(category, Notice):
                show_other(message, category, *rest, **more)
            elif len(notices) < _MOST_NOTICES:
                notices[str(message)] = None

        warnings.simplefilter("always", Notice)
        warnings.showwarning = show
        try:
            function = None
            if spec["function"]:
                sys.path.insert(0, str(root))
                function = unpack(spec["function"])
            contender = Contender(**spec["contender"], root=root, function=function)
            problem = _problem_of(spec)
            figures = score(contender, problem, out=out, **spec["arguments"])
            result = cast(RunResult, {"status": "ok"} | figures)
        except BaseException as error:
            result = failure("".join(traceback.format_exception_only(error)).strip()[:2000])
            result["traceback"] = traceback.format_exc()[-20_000:]
    if notices:
        result["notices"] = list(notices)
    if digests := read():
        result["read"] = digests
    return result


def _sources(spec: RunSpec, folder: Path) -> Path:
    """Where the spec's files are. The originals serve if unchanged: data may lie beside them."""
    files = {name: base64.b64decode(content) for name, content in spec["files"].items()}
    root = Path(spec["root"])
    if all((root / n).is_file() and (root / n).read_bytes() == c for n, c in files.items()):
        return root
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder
