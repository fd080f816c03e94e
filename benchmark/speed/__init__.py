"""Measuring the package and the installed peers side by side, in one run."""

from __future__ import annotations

import json
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict

from type_mating.core.errors import unknown, whole_number

from ..sweep.worker import one_thread_environment
from . import jitted, measured, scaling, solving, stepping
from .timing import Effort, Measurement

GROUPS = {
    "step": stepping.against_cartpole,
    "families": stepping.against_one_problem,
    "sb3": stepping.against_dummy_vec_env,
    "jax": jitted.in_jax,
    "solve": solving.against_general_solvers,
    "evaluate": solving.against_training,
    "types": scaling.with_types,
    "scale": scaling.with_size,
    "measured": measured.against_limits,
}


def measure(groups: Sequence[str], repeats: int, quick: bool) -> Iterator[Measurement]:
    """Measurements as they are made. Each group has a new process, held to one thread."""
    for group in groups:
        if group not in GROUPS:
            raise unknown("group", group, GROUPS)
    order = f"{whole_number('repeats', repeats, 1)}, {quick}"
    for group in groups or GROUPS:
        code = f"from {__name__} import serve; serve({group!r}, {order})"
        with subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdout=subprocess.PIPE,
            env=one_thread_environment(),
            text=True,
        ) as process:
            for line in process.stdout or ():
                if line.startswith('{"work"'):  # peers print too
                    yield Measurement(**json.loads(line))
        if process.returncode:
            raise ChildProcessError(
                f"Measuring {group} failed, with exit code {process.returncode}."
            )


def serve(group: str, repeats: int, quick: bool) -> None:
    """Print a group's measurements as lines of JSON."""
    warnings.simplefilter("ignore")  # the peers warn as they load
    for measurement in GROUPS[group](Effort(repeats, quick)):
        print(f"\n{json.dumps(asdict(measurement))}", flush=True)
