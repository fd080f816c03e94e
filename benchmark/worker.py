"""A process that runs jobs, so that nothing a policy does can end the sweep.

Orders and outcomes travel as lines of JSON. An order holds the problem and the files of a run or
an entry, so a worker needs no disk in common with the sweep. A worker ends when its input closes,
so none outlives a sweep that is killed.
"""

from __future__ import annotations

import base64
import contextlib
import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
import warnings
from pathlib import Path
from typing import Any

from type_mating.baselines.exact.budget import set_memory_budget
from type_mating.core.errors import InputError, Notice
from type_mating.core.storage import library_versions
from type_mating.envs.files import problem_from_dict

from .contenders import Contender
from .scoring import score

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# -P keeps a user's files in the working folder from standing in for libraries.
_COMMAND = ["-P", "-c", "from .worker import serve; serve()"]


def one_thread_environment() -> dict[str, str]:
    """This process's environment, with numerical libraries held to one thread."""
    return dict(os.environ) | dict.fromkeys(_THREAD_VARIABLES, "1")


class Worker:
    """The sweep's end of a worker. The process is started when needed, and again if it dies."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, order: dict[str, Any]) -> dict[str, Any]:
        """Carry out an order. An entry gets a process of its own, so no run affects another."""
        alone = order["contender"]["kind"] == "entry"
        if alone or (self._process is not None and self._process.poll() is not None):
            self.stop()
        process = self._process = self._process or subprocess.Popen(
            [sys.executable, *_COMMAND],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=one_thread_environment(),
        )
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            process.stdin.write(json.dumps(order).encode() + b"\n")
            process.stdin.flush()
            outcome: dict[str, Any] = json.loads(process.stdout.readline())
        except (OSError, ValueError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
            outcome = failure(f"The worker process died (exit code {process.returncode}).")
        if alone or outcome["status"] != "ok":
            self.stop()
        return outcome

    def stop(self) -> None:
        """End the process, whatever it is doing."""
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with contextlib.suppress(OSError):
                process.__exit__(None, None, None)


def failure(error: str) -> dict[str, Any]:
    """The outcome of a run that failed."""
    return {"status": "failed", "error": error}


def serve() -> None:
    """The worker's end: answer orders until standard input closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the sweep decides what Ctrl-C means
    incoming, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a policy prints goes to standard error
    os.environ["TYPE_MATING_PROGRESS"] = "0"
    warnings.simplefilter("ignore", Notice)
    orders: queue.Queue[str] = queue.Queue()

    def listen() -> None:
        for line in incoming:
            orders.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        order = json.loads(orders.get())
        try:
            outcome = {"status": "ok"} | _carry_out(order)
        except (Exception, SystemExit) as error:
            if not isinstance(error, InputError):
                traceback.print_exc()
            outcome = failure("".join(traceback.format_exception_only(error)).strip()[:2000])
        sys.stdout.flush()
        print(json.dumps(outcome | {"versions": library_versions()}), file=answers, flush=True)


def _carry_out(order: dict[str, Any]) -> dict[str, Any]:
    files = {name: base64.b64decode(content) for name, content in order["files"].items()}
    root = Path(order["root"])
    set_memory_budget(order["memory_gib"])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # The originals serve if they are here and unchanged, since data may lie beside them.
        if not all((root / n).is_file() and (root / n).read_bytes() == c for n, c in files.items()):
            root = Path(scratch)
            for name, content in files.items():
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (root / name).write_bytes(content)
        contender = Contender(**order["contender"], root=root)
        return score(contender, problem_from_dict(order["problem"]), **order["arguments"])
