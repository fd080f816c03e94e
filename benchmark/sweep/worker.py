"""Starting, watching and stopping a process that does runs, so no policy can end the sweep."""

from __future__ import annotations

import contextlib
import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from typing import IO, Any

from type_mating.core.errors import InputError

from .run_spec import Outcome, RunSpec, failure
from .server import STARTED, died, end_descendants

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PJRT_NPROC")
# -P keeps a user's files in the working folder from standing in for libraries.
_COMMAND = ["-P", "-c", f"import sys, {__package__}.server as server; server.serve(sys.argv[1])"]


def one_thread_environment() -> dict[str, str]:
    """This process's environment, with numerical libraries held to one thread."""
    return dict(os.environ) | dict.fromkeys(_THREAD_VARIABLES, "1")


class Worker:
    """A process that runs `server.serve`. It is started when needed, and again if it has ended.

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

    def run(self, spec: RunSpec, wanted: Callable[[], bool]) -> Outcome:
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
                if (answer := self._answers.get(timeout=0.1)) != STARTED:
                    return dict(answer)
                started = time.monotonic()
                continue
            if code is not None:
                self.stop()
                if code == 0 and started is None:  # it had left before it got this run
                    return self.run(spec, wanted)
                if code > 0 and started is None:  # not the policy's fault
                    raise InputError(f"A worker process could not start (exit code {code}).")
                return died(code)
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
            end_descendants(process.pid)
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
