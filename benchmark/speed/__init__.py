"""Measuring the package and the installed peers side by side, in one run."""

from __future__ import annotations

import importlib.util
import json
import pkgutil
import statistics
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any

from type_mating.core.errors import InputError, unknown, whole_number
from type_mating.core.progress import progress_bar

from ..sweep.worker import one_thread_environment

# Each group's function, as "module:name" within this package.
GROUPS = {
    "start": "waiting:first_answers",
    "step": "stepping:against_cartpole",
    "families": "stepping:against_one_problem",
    "sb3": "stepping:against_dummy_vec_env",
    "jax": "stepping:in_jax",
    "solve": "solving:against_general_solvers",
    "evaluate": "solving:against_training",
    "train": "training:against_other_trainers",
    "types": "scaling:with_types",
    "scale": "scaling:with_size",
    "measured": "waiting:against_limits",
}


def measure(groups: Sequence[str], effort: Effort) -> Iterator[Measurement]:
    """Measurements as they are made. Each group has a new process, held to one thread."""
    for group in groups:
        if group not in GROUPS:
            raise unknown("group", group, GROUPS)
    whole_number("repeats", effort.repeats, 1)
    if effort.against and not Path(effort.against, "type_mating", "__init__.py").is_file():
        raise InputError(
            f"{effort.against} has no folder type_mating; install another version there with "
            "pip install --no-deps --target."
        )
    groups = groups or list(GROUPS)
    with progress_bar("Measuring, which takes minutes", delay=0) as update:
        for number, group in enumerate(groups):
            update(number / len(groups), group)
            yield from _measured_apart(group, effort)


def _measured_apart(group: str, effort: Effort) -> Iterator[Measurement]:
    code = f"from {__name__} import serve; serve({group!r}, *{astuple(effort)!r})"
    command, variables = [sys.executable, "-P", "-c", code], one_thread_environment()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=variables, text=True) as process:
        for line in process.stdout or ():
            if line.startswith('{"work"'):  # peers print too
                yield Measurement(**json.loads(line))
    if process.returncode:
        raise ChildProcessError(f"Measuring {group} failed, with exit code {process.returncode}.")


def serve(group: str, *effort: Any) -> None:
    """Print a group's measurements as lines of JSON."""
    warnings.simplefilter("ignore")  # the peers warn as they load
    for measurement in pkgutil.resolve_name(f"{__name__}.{GROUPS[group]}")(Effort(*effort)):
        print(f"\n{json.dumps(asdict(measurement))}", flush=True)


# How time is taken: after a first call that compiles, as medians of alternating repeats.

Work = Callable[[], object]


@dataclass(frozen=True)
class Effort:
    """The number of repeats, and whether the work is shrunk to a mere trial.

    `against` is a folder that holds another installation of the package, to be timed as a peer.
    """

    repeats: int
    quick: bool
    against: str | None = None


@dataclass(frozen=True)
class Measurement:
    """A cost of ours, and the cost of what it is held against. `target` is the least ratio."""

    work: str
    unit: str
    cost: float | None
    against: str = ""
    other_cost: float | None = None
    target: float | None = None
    remark: str = ""

    @property
    def ratio(self) -> float | None:
        """How many times cheaper ours is."""
        return self.other_cost / self.cost if self.other_cost and self.cost else None


def installed(module: str) -> bool:
    """Whether a peer can be imported."""
    return importlib.util.find_spec(module) is not None


def seconds(work: Work) -> float:
    """The time of one call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def alternate(repeats: int, *works: Work, warm: bool = True) -> list[float]:
    """Each work's median time, taking turns so that a busy spell slows all alike."""
    for work in works if warm else ():
        work()
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def peak_mib(work: Work) -> float:
    """The most memory that a call holds at once. Kernels allocate none, so all of it is seen."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()
