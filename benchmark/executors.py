"""Carrying out orders on local cores or on a Dask cluster. Both yield outcomes as they finish."""

from __future__ import annotations

import queue
import threading
from collections.abc import Generator, Sequence
from typing import Any

from type_mating.core.errors import InputError, MissingExtraError

from .worker import Worker, failure

Outcomes = Generator[tuple[int, dict[str, Any]], None, None]

_of_thread = threading.local()


def run_locally(orders: Sequence[dict[str, Any]], workers: int) -> Outcomes:
    """Each order's number and outcome, from `workers` processes."""
    waiting = iter(list(enumerate(orders)))
    finished: queue.Queue[tuple[int, dict[str, Any] | Exception]] = queue.Queue()
    crew, stopping = [Worker() for _ in range(min(workers, len(orders)))], threading.Event()

    def drive(worker: Worker) -> None:
        for number, order in waiting:
            if stopping.is_set():
                break
            try:
                finished.put((number, worker.run(order)))
            except Exception as error:  # no process could be started: not the policy's fault
                finished.put((number, error))
        worker.stop()

    for worker in crew:
        threading.Thread(target=drive, args=[worker], daemon=True).start()
    try:
        for _ in orders:
            number, outcome = _next(finished)
            if isinstance(outcome, Exception):
                raise outcome
            yield number, outcome
    finally:
        stopping.set()
        for worker in crew:
            worker.stop()


def _next(finished: queue.Queue[Any]) -> Any:
    while True:  # on Windows only a wait with a time limit gives way to Ctrl-C
        try:
            return finished.get(timeout=1)
        except queue.Empty:
            continue


def run_on_cluster(orders: Sequence[dict[str, Any]], address: str) -> Outcomes:
    """Each order's number and outcome, from the Dask scheduler at `address`.

    Dask gives the orders of a lost worker to the others.
    """
    try:
        import distributed
    except ImportError:
        raise MissingExtraError("cluster") from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        futures = [client.submit(run_order, order, pure=False) for order in orders]
        numbers = {future.key: number for number, future in enumerate(futures)}
        for future in dask.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except dask.KilledWorker as error:
                outcome = failure(f"Every worker that took the run was lost: {error}")
            except Exception as error:
                raise InputError(
                    f"The cluster at {address} failed ({type(error).__name__}: {error}). Check "
                    "that it is up, with type-mating on every worker, and run this again."
                ) from error
            yield numbers[future.key], outcome


def run_order(order: dict[str, Any]) -> dict[str, Any]:
    """On a Dask worker: carry out an order in this thread's own worker process."""
    if not hasattr(_of_thread, "worker"):
        _of_thread.worker = Worker()
    return _of_thread.worker.run(order)  # type: ignore[no-any-return]
