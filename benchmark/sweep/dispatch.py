"""Claiming, running and storing each job once, even if other sweeps share the folder."""

from __future__ import annotations

import collections
import contextlib
import shutil
import time
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any

from ..locks import claim
from ..store import Job, Plan, write_result
from .executors import Cluster, Local
from .run_spec import RunSpec

_PAUSE = 0.25  # seconds; on Windows only a wait with a limit gives way to Ctrl-C


def dispatch(
    folder: Path,
    plan: Plan,
    jobs: Sequence[Job],
    spec_of: Callable[[Job], RunSpec],
    stored: Callable[[Job], dict[str, Any] | None],
    executor: Local | Cluster,
) -> Generator[tuple[Job, dict[str, Any]], None, None]:
    """Each job with its result, once that is stored.

    `stored` gives the result of a job that needs no run after all, since another sweep, or the
    same policy under another label, has done it meanwhile.
    """
    waiting = collections.deque(jobs)
    running: dict[futures.Future[Any], tuple[Job, Path, Any]] = {}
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
                    outcome = future.result()
                    if any(out.glob("*")):
                        outcome["files"] = plan.files_name(job)
                    write_result(folder, plan, job, outcome)
                yield job, outcome
    finally:
        executor.close()
        for _, _, claimed in running.values():
            claimed.close()
