"""The waits at a real line, each beside the longest that we think acceptable."""

from __future__ import annotations

import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from type_mating import plant
from type_mating.core.arrays import Array
from type_mating.plant.line.problem import load_line, side_types
from type_mating.plant.station.console import Console

from .timing import Effort, Measurement, alternate, seconds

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
