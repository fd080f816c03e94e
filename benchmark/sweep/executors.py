"""Carrying out specs on local cores or on a Dask cluster."""

from __future__ import annotations

import io
import tempfile
import threading
import time
import zipfile
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol

from type_mating.core.errors import InputError, MissingExtraError, notify

from .run_spec import Outcome, RunSpec, failure
from .worker import Worker

# Each spec that is handed out holds a lock, and so one of a process's 1,024 open files.
_MOST_ORDERS = 900
_of_thread = threading.local()


class Executor(Protocol):
    """Where specs go. A spec's `out` is the folder for its files."""

    def room(self) -> int:
        """How many specs should be under way at a time."""

    def submit(self, spec: RunSpec) -> Future[Any]:
        """Hand out a spec."""

    def outcome(self, future: Future[Any], spec: RunSpec) -> Outcome:
        """The outcome of a spec that is done."""

    def close(self) -> None:
        """Call off whatever is under way."""


class Local:
    """Worker processes on this machine."""

    def __init__(self, workers: int) -> None:
        self._idle = [Worker() for _ in range(workers)]
        self._size, self._closed = workers, False
        self._threads = ThreadPoolExecutor(workers)

    def room(self) -> int:
        return self._size

    def submit(self, spec: RunSpec) -> Future[Any]:
        return self._threads.submit(self._run, spec)

    def _run(self, spec: RunSpec) -> Outcome:
        worker = self._idle.pop()
        try:
            return worker.run(spec, lambda: not self._closed)
        finally:
            self._idle.append(worker)

    def outcome(self, future: Future[Any], spec: RunSpec) -> Outcome:
        return dict(future.result())

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(cancel_futures=True)
        for worker in self._idle:
            worker.stop()


class Cluster:
    """The workers of a Dask scheduler, which gives the specs of a lost worker to the others."""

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
            if threads == 0 != self._threads:
                notify(f"The cluster at {self._address} has no workers; the sweep waits for one.")
            self._threads, self._counted = threads, time.monotonic()
        return min(2 * self._threads + 32, _MOST_ORDERS)

    def submit(self, spec: RunSpec) -> Future[Any]:
        fetched: Future[Any] = Future()

        def fetch(remote: Any) -> None:
            try:
                fetched.set_result(remote.result())
            except BaseException as error:
                fetched.set_exception(error)
            remote.release()  # else Dask would do the run again if its worker were lost

        try:
            self._client.submit(run_remotely, spec, pure=False).add_done_callback(fetch)
        except Exception as error:
            raise self._broken(error) from error
        return fetched

    def outcome(self, future: Future[Any], spec: RunSpec) -> Outcome:
        try:
            outcome, archive = future.result()
        except self._dask.KilledWorker as error:
            return failure(f"Every worker that took the run was lost: {error}")
        except Exception as error:
            raise self._broken(error) from error
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            files.extractall(spec["out"])
        if "read" in outcome:  # a file that only the worker has cannot be checked from here
            here = {n: d for n, d in outcome["read"].items() if Path(spec["root"], n).exists()}
            outcome["read"] = here
        return dict(outcome)

    def _broken(self, error: Exception) -> InputError:
        return InputError(
            f"The cluster at {self._address} failed ({type(error).__name__}: {error}). Check "
            "that it is up, with type-mating on every worker, and run this again."
        )

    def close(self) -> None:
        self._client.close()


def run_remotely(spec: RunSpec) -> tuple[Outcome, bytes]:
    """On a Dask worker: a spec's outcome, and its files as a zip archive."""
    import distributed

    host: Any = distributed.get_worker()
    key = host.get_current_task()

    def wanted() -> bool:
        task = host.state.tasks.get(key)
        return bool(task and task.state != "cancelled" and "clos" not in host.status.name)

    if not hasattr(_of_thread, "worker"):
        _of_thread.worker = Worker()
    archive = io.BytesIO()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        out = Path(folder, "out")
        outcome = _of_thread.worker.run(spec | {"out": str(out)}, wanted)
        with zipfile.ZipFile(archive, "w", strict_timestamps=False) as files:
            for path in filter(Path.is_file, out.rglob("*")):
                files.write(path, path.relative_to(out))
    return outcome, archive.getvalue()
