"""Where runs are done: on local cores, or on a Dask cluster.

Both kinds of executor have the same three methods. `room` says how many runs may be under way,
`submit` gives a future of a run's result, and `close` calls off whatever is under way. `dispatch`
claims, runs and stores each job once, even if other sweeps share the folder.
"""

from __future__ import annotations

import collections
import contextlib
import io
import os
import shutil
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable, Generator
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from type_mating.core.errors import InputError, MissingExtraError, notify

from ..store import RunKey, RunResult, SweepPlan, claim, keep_policy, write_result
from .worker import RunSpec, Worker, failure

_PAUSE = 0.25  # seconds; on Windows only a wait with a limit gives way to Ctrl-C
_per_thread = threading.local()


def dispatch(
    folder: Path,
    plan: SweepPlan,
    waiting: collections.deque[RunKey],
    spec_of: Callable[[RunKey], RunSpec],
    stored: Callable[[RunKey], RunResult | None],
    executor: Local | Cluster,
) -> Generator[tuple[RunKey, RunResult], None, None]:
    """Each job with its result, once that is stored. Jobs may join `waiting` meanwhile.

    `stored` gives the result of a job that needs no run after all, since another sweep, or the
    same policy under another label, has done it meanwhile.
    """
    running: dict[Future[RunResult], tuple[RunKey, Path, Any]] = {}
    try:
        while waiting or running:
            room = executor.room()
            for _ in range(len(waiting)):
                if len(running) >= room:
                    break
                job = waiting.popleft()
                if (lock := claim(folder, plan.work_of(job))) is None:
                    waiting.append(job)
                    continue
                with contextlib.ExitStack() as claimed:
                    claimed.callback(lock.release)
                    if result := stored(job):
                        yield job, result
                        continue
                    out = folder.absolute() / plan.files_name(job)
                    shutil.rmtree(out, ignore_errors=True)  # of an attempt that did not finish
                    future = executor.submit(spec_of(job) | {"out": str(out)})
                    running[future] = job, out, claimed.pop_all()
            if waiting and not running:
                time.sleep(_PAUSE)
            for future in futures.wait(running, _PAUSE, futures.FIRST_COMPLETED).done:
                job, out, claimed = running.pop(future)
                with claimed:
                    result = future.result()
                    if any(out.glob("*")):
                        result["files"] = plan.files_name(job)
                    keep_policy(folder, result)
                    write_result(folder, plan, job, result)
                yield job, result | {"settings": plan.settings_of(job.problem)}
    finally:
        executor.close()
        for _, _, claimed in running.values():
            claimed.close()


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _most_runs(files_each: int) -> int:
    """How many runs fit in three quarters of the files that this process may have open."""
    limit = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else 1024
    return max(3 * limit // 4 // files_each, 1)


class Local:
    """Worker processes on this machine, each with its share of the cores."""

    def __init__(self, workers: int) -> None:
        self._size, self._closed = min(workers, _most_runs(4)), False  # a lock and pipes each
        self._idle = [Worker(max(cores() // self._size, 1)) for _ in range(self._size)]
        self._threads = ThreadPoolExecutor(self._size)

    def room(self) -> int:
        return self._size

    def submit(self, spec: RunSpec) -> Future[RunResult]:
        return self._threads.submit(self._run, spec)

    def _run(self, spec: RunSpec) -> RunResult:
        worker = self._idle.pop()
        try:
            return worker.run(spec, lambda: not self._closed)
        finally:
            self._idle.append(worker)

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(cancel_futures=True)
        for worker in self._idle:
            worker.stop()


class Cluster:
    """The workers of a Dask scheduler, which gives the runs of a lost worker to the others."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise MissingExtraError("cluster") from None
        self._dask: Any = distributed
        self._address, self._threads, self._counted = address, -1, -float("inf")
        try:
            self._client = self._dask.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}") from error

    def room(self) -> int:
        if time.monotonic() - self._counted > 2:
            try:
                threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise self._broken(error) from error
            if threads == 0 and self._threads != 0:
                notify(f"The cluster at {self._address} has no workers; the sweep waits for one.")
            self._threads, self._counted = threads, time.monotonic()
        return min(2 * self._threads + 32, _most_runs(1))  # a lock each

    def submit(self, spec: RunSpec) -> Future[RunResult]:
        fetched: Future[RunResult] = Future()

        def fetch(remote: Any) -> None:
            try:
                fetched.set_result(_unpacked(spec, *remote.result()))
            except self._dask.KilledWorker as error:
                fetched.set_result(failure(f"Every worker that took the run was lost: {error}"))
            except BaseException as error:
                fetched.set_exception(self._broken(error))
            remote.release()  # else Dask would do the run again if its worker were lost

        try:
            self._client.submit(run_remotely, spec, pure=False).add_done_callback(fetch)
        except Exception as error:
            raise self._broken(error) from error
        return fetched

    def _broken(self, error: BaseException) -> InputError:
        return InputError(
            f"The cluster at {self._address} failed ({type(error).__name__}: {error}). Check "
            "that it is up, with type-mating on every worker, and run this again."
        )

    def close(self) -> None:
        self._client.close()


def _unpacked(spec: RunSpec, result: RunResult, archive: bytes) -> RunResult:
    """Put a remote run's files in their place, and give its result."""
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(spec["out"])
    if read := result.get("read"):  # a file that only the worker has cannot be checked from here
        result["read"] = {name: read[name] for name in read if Path(spec["root"], name).exists()}
    return result


def run_remotely(spec: RunSpec) -> tuple[RunResult, bytes]:
    """On a Dask worker: a run's result, and its files as a zip archive."""
    import distributed

    host: Any = distributed.get_worker()
    key = host.get_current_task()

    def wanted() -> bool:
        task = host.state.tasks.get(key)
        closing = host.status.name.startswith("clos")
        return bool(task and task.state != "cancelled" and not closing)

    if not hasattr(_per_thread, "worker"):
        _per_thread.worker = Worker(threads=1)
    archive = io.BytesIO()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        out = Path(folder, "out")
        result = _per_thread.worker.run(spec | {"out": str(out)}, wanted)
        with zipfile.ZipFile(archive, "w", strict_timestamps=False) as files:
            for path in filter(Path.is_file, out.rglob("*")):
                files.write(path, path.relative_to(out))
    return result, archive.getvalue()
