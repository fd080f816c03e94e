"""The sweep's end of a worker: a process that does runs, so that no policy can end the sweep."""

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

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# -P keeps a user's files in the working folder from standing in for libraries.
_COMMAND = ["-P", "-c", f"import sys, {__package__}.server as server; server.serve(sys.argv[1])"]


def one_thread_environment() -> dict[str, str]:
    """This process's environment, with numerical libraries held to one thread."""
    return dict(os.environ) | dict.fromkeys(_THREAD_VARIABLES, "1")


class Worker:
    """Its process is started when needed, and again if it has died or left for want of work."""

    def __init__(self) -> None:
        self._server: _Server | None = None

    def run(self, spec: RunSpec, wanted: Callable[[], bool]) -> Outcome:
        """Carry out a spec, within its `time_limit` and for as long as it is `wanted`."""
        server = self._server = self._server or _Server()
        server.send(spec)
        limit, started = spec.get("time_limit"), None
        while True:
            answer = server.answer(0.1)
            if isinstance(answer, dict):
                return answer
            if answer == STARTED:
                started = time.monotonic()
            elif server.process.poll() is not None:
                self.stop()
                code = server.process.returncode
                if code == 0 and started is None:
                    return self.run(spec, wanted)
                if code > 0 and started is None:  # not the policy's fault
                    raise InputError(f"A worker process could not start (exit code {code}).")
                return died(code)
            elif not wanted():
                self.stop()
                return failure("The run was called off.")
            elif limit and started and time.monotonic() - started > limit:
                self.stop()
                return failure(f"The run was stopped at its time limit of {limit:g} s.")

    def stop(self) -> None:
        """End the process and all that it started, whatever they are doing."""
        server, self._server = self._server, None
        if server:
            server.end()


class _Server:
    """A process that runs `server.serve`."""

    def __init__(self) -> None:
        self._folder = tempfile.mkdtemp(prefix="type-mating-")
        self.process = subprocess.Popen(
            [sys.executable, *_COMMAND, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=one_thread_environment(),
            start_new_session=True,
        )
        self._lines: queue.Queue[bytes] = queue.Queue()
        threading.Thread(target=self._listen, args=[self.process.stdout], daemon=True).start()

    def _listen(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                self._lines.put(line)

    def send(self, spec: RunSpec) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):  # it has died, which the caller finds out
            self.process.stdin.write(json.dumps(spec).encode() + b"\n")
            self.process.stdin.flush()

    def answer(self, seconds: float) -> Any:
        """The next answer; None if there is none in time. A library may print as it loads."""
        with contextlib.suppress(queue.Empty, ValueError):
            return json.loads(self._lines.get(timeout=seconds))
        return None

    def end(self) -> None:
        assert self.process.stdin is not None
        if self.process.poll() is None:
            end_descendants(self.process.pid)
            self.process.kill()
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # what it left behind, if it was killed first
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        shutil.rmtree(self._folder, ignore_errors=True)
