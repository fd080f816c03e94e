"""How long a user waits for a first answer: whole processes, with empty and with full caches."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .timing import Effort, Measurement

_CARTPOLE = "import gymnasium as gym; env = gym.make('CartPole-v1'); env.reset(); env.step(0)"
_STEPPING = """import gymnasium as gym, type_mating
env = gym.make({id!r})
env.reset(seed=0)
for step in range({steps}):
    if env.step(step % 7)[3]:
        env.reset()
"""
_WORKSHOP = """model = "assembly"
rates = { frame = 1, wheel = 3 }
holding_cost = 0.1
capacity = 10
recipes = [
  { parts = { frame = 1, wheel = 2 }, value = 10 },
  { parts = { frame = 1, wheel = 4 }, value = 17 },
]
"""
_FIT = "fit plates.csv --sites A,B,C,D --good 10 --holding-cost 0.05 --out plates.toml"
_ADVISE = "advise panel16-h0.05 --left GGGG=1,GGDG=2,DGGD=1 --right GDGG=2,DDGG=2"


class _Wait(NamedTuple):
    """A process, and the most that it should take cold and warm; None where there is no target."""

    work: str
    arguments: Sequence[str]  # of Python
    cartpoles: tuple[float | None, float | None] = None, None  # in CartPole's processes
    share: tuple[float | None, float | None] = None, None  # of the time that 0.3.0 takes


def _command(words: str) -> list[str]:
    return ["-m", "type_mating", *words.split()]


def _waits(quick: bool) -> Iterator[_Wait]:
    yield _Wait("--help", _command("--help"), (None, 3))
    for name in (
        ["TypeMating"] if quick else ["TypeMating", "TypeMatingQueue", "TypeMatingAssembly"]
    ):
        first, many = (_STEPPING.format(id=f"{name}-v0", steps=n) for n in (1, 100_000))
        yield _Wait(f"{name}-v0, first step", ["-c", first], (15, 6))
        if not quick:
            yield _Wait(f"{name}-v0, 100,000 steps", ["-c", many])
    if quick:
        return
    evaluating = ["-c", "import type_mating as tm; tm.evaluate('paper-11', 'h2')"]
    yield _Wait("evaluate h2 on paper-11", evaluating, share=(1 / 3, None))
    for name, warm in (("paper-11", 1 / 3), ("workshop.toml", 1 / 5), ("kits-2", 1 / 5)):
        yield _Wait(f"compare {name}", _command(f"compare {name}"), share=(1 / 3, warm))
    yield _Wait("advise on plates", _command(_ADVISE), (None, 10))
    report, replay = "report plates.toml --out plates.html --force", "replay plates.toml plates.csv"
    yield _Wait("report on plates", _command(report), share=(None, 1 / 3))
    yield _Wait("replay 1,000 plates", _command(replay), share=(None, 1 / 3))


def first_answers(effort: Effort) -> Iterator[Measurement]:
    """Each wait beside CartPole's process, and beside another installation if one is given."""
    installations = [None, effort.against] if effort.against else [None]
    with tempfile.TemporaryDirectory() as name:
        folders = [Path(name, str(number)) for number in range(len(installations))]
        for folder, installation in zip(folders, installations, strict=True):
            _write_inputs(folder)
            if not effort.quick:
                _seconds(_command(_FIT), folder, folder / "cache", installation)
        for wait in _waits(effort.quick):
            rounds, peer = [], []
            for _ in range(effort.repeats):
                rounds.append(
                    [
                        _cold_and_warm(wait, *pair)
                        for pair in zip(folders, installations, strict=True)
                    ]
                )
                peer += [_seconds(["-c", _CARTPOLE], folders[0], folders[0]) for _ in range(3)]
            (ours, *others), cartpole = np.median(rounds, axis=0).tolist(), statistics.median(peer)
            for k, heat in enumerate(("cold", "warm")):
                work, most, share = f"{wait.work}, {heat}", wait.cartpoles[k], wait.share[k]
                remark = f"{ours[k] / cartpole:.1f} times as long" + f"; at most {most}" * bool(
                    most
                )
                against = "CartPole's process", cartpole, most and 1 / most
                yield Measurement(work, "s", ours[k], *against, remark)
                for other in others:
                    yield Measurement(
                        work, "s", ours[k], "the other", other[k], share and 1 / share
                    )


def _write_inputs(folder: Path) -> None:
    """A small assembly, and a log of the paper's plates: four sites, each bad 3 times in 10."""
    folder.mkdir()
    (folder / "workshop.toml").write_text(_WORKSHOP)
    sites = np.where(np.random.default_rng(0).random((1000, 4)) < 0.3, "fail", "pass")
    rows = (",".join([("left", "right")[k % 2], *row]) for k, row in enumerate(sites))
    (folder / "plates.csv").write_text("\n".join(["side,A,B,C,D", *rows]))


def _cold_and_warm(wait: _Wait, folder: Path, installation: str | None) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return [_seconds(wait.arguments, folder, Path(cache), installation) for _ in range(2)]


def _seconds(
    arguments: Sequence[str], folder: Path, cache: Path, installation: str | None = None
) -> float:
    """The processor time of a Python process; on Windows, the time that passed."""
    variables = {"NUMBA_CACHE_DIR": str(cache), "TYPE_MATING_CACHE_DIR": str(cache)}
    paths = [installation or "", *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    variables["PYTHONPATH"] = os.pathsep.join(str(Path(path).resolve()) for path in paths if path)
    started = _clock()
    subprocess.run(
        [sys.executable, "-P", *arguments],
        cwd=folder,
        env=os.environ | variables,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return _clock() - started


def _clock() -> float:
    if sys.platform == "win32":
        return time.perf_counter()
    import resource

    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
