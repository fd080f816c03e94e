"""How long a user waits: for a first answer, cold and warm, and at a real line."""

from __future__ import annotations

import functools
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

from type_mating import plant
from type_mating.core.arrays import Array
from type_mating.plant.line.problem import load_line, side_types
from type_mating.plant.station.console import Console

from . import Effort, Measurement, alternate, seconds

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


# The waits at a real line, each beside the longest that we think acceptable.

_CLEARANCE = (0.008, 0.012)


def against_limits(effort: Effort) -> Iterator[Measurement]:
    """Bores and pins with deviations of 4 and 3 µm, a window of 4 µm, and 12 slots a side."""
    random, count = np.random.default_rng(0), 20 if effort.quick else 20_000
    bores, pins = random.normal(20.011, 0.004, count), random.normal(20, 0.003, count)

    shelf = bores[: count // 2], pins[: count // 2]
    (cost,) = alternate(effort.repeats, lambda: plant.match(*shelf, clearance=_CLEARANCE))
    yield _timed(f"match {count // 2:,} parts a side", "s", cost, 10)

    with tempfile.TemporaryDirectory() as name:
        line, rack, logs = Path(name, "line.toml"), Path(name, "rack.db"), []
        for side, readings in (("bores", bores), ("pins", pins)):
            logs.append(Path(name, f"{side}.csv"))
            np.savetxt(logs[-1], readings, "%.4f", header="diameter", comments="")
        layout = plant.LogFormat(measurement="diameter")

        def fit(capacity: int) -> None:
            found = plant.fit(
                logs, 0.01, good=10, clearance=_CLEARANCE, capacity=capacity, layout=layout
            )
            found.save(line, force=True)

        fit(1)  # compiles
        yield _timed(f"fit and learn, {count:,} pairs", "s", seconds(lambda: fit(12)), 30)

        pairs = min(count, 500)
        yield from _station(effort, "readings", line, rack, bores[:pairs], pins[:pairs])
        kinds = {"12 types": "bearing12", "16 defect maps": "panel16-h0.05"}
        for kind, problem in ({"3 types": "patience-1"} if effort.quick else kinds).items():
            typed = load_line(problem)
            chances = zip(side_types(typed), (typed.left, typed.right), strict=True)
            types = [random.choice(names, pairs, p=shares) for names, shares in chances]
            yield from _station(effort, kind, problem, Path(name, f"{problem}.db"), *types)


def _station(
    effort: Effort, kind: str, line: Path | str, rack: Path, left: Array, right: Array
) -> Iterator[Measurement]:
    """The answers to typed lines, and then a start with the rule already fitted."""
    with plant.Station(line, rack) as station:
        enter = Console(station).enter
        waits = [
            1000 * seconds(functools.partial(enter, f"{side} {side}{k} {mark}"))
            for k, pair in enumerate(zip(left, right, strict=True))
            for side, mark in zip(("left", "right"), pair, strict=True)
        ]
        shift = station.summary()
    assert shift.left + shift.right == len(waits)  # a refusal would be quicker
    median, slow = np.quantile(waits, [0.5, 0.99])
    remark = f"99th percentile; median {median:.2g} ms; the disk's write included"
    yield _timed(f"a station's answer, {kind}", "ms", float(slow), 20, remark)

    command = [sys.executable, "-m", "type_mating", "station", str(line), "--rack", str(rack)]
    start = functools.partial(
        subprocess.run, command, input=b"rack\n", capture_output=True, check=True
    )
    yield _timed(f"start a station, {kind}", "s", alternate(effort.repeats, start)[0], 3)


def _timed(work: str, unit: str, cost: float, limit: float, remark: str = "") -> Measurement:
    return Measurement(work, unit, cost, "the limit", limit, 1, remark)
