"""Progress bars for long work: on standard error, on a terminal, unless TYPE_MATING_PROGRESS=0."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

Update = Callable[[float, str], None]

_display: list[Any] = []  # the live display, while any bar is shown


@contextlib.contextmanager
def progress_bar(title: str, show: bool = True, delay: float = 0.5) -> Iterator[Update]:
    """A function to call with the share done and a remark. A bar appears after `delay` s."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    show = show and terminal and os.environ.get("TYPE_MATING_PROGRESS") != "0"
    started, task = time.monotonic(), None

    def update(share: float, remark: str) -> None:
        nonlocal task
        if show and time.monotonic() - started >= delay:
            if task is None:
                task = _open_display().add_task(title, total=1.0, remark=remark)
            _display[0].update(task, completed=min(max(share, 0.0), 0.999), remark=remark)

    try:
        yield update
    finally:
        if task is not None:
            _display[0].remove_task(task)
            if not _display[0].tasks:
                _display.pop().stop()


def _open_display() -> Any:
    from rich import progress
    from rich.console import Console

    if not _display:
        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=24),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[remark]}", markup=False),
        )
        console = Console(stderr=True)
        _display.append(
            progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
        )
        _display[0].start()
    return _display[0]
