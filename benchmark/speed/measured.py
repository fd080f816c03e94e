"""The waits of a line of measured parts, each beside the longest that we think acceptable."""

from __future__ import annotations

import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from type_mating import plant

from .timing import Effort, Measurement, alternate, seconds

_CLEARANCE = (0.008, 0.012)


def against_limits(effort: Effort) -> Iterator[Measurement]:
    """Bores and pins with deviations of 4 and 3 µm, a window of 4 µm, and 12 slots a side."""
    random, count = np.random.default_rng(0), 20 if effort.quick else 20_000
    bores, pins = random.normal(20.011, 0.004, count), random.normal(20, 0.003, count)

    def timed(work: str, unit: str, cost: float, limit: float, remark: str = "") -> Measurement:
        return Measurement(work, unit, cost, "the limit", limit, 1, remark)

    shelf = bores[: count // 2], pins[: count // 2]
    (cost,) = alternate(effort.repeats, lambda: plant.match(*shelf, clearance=_CLEARANCE))
    yield timed(f"match {count // 2:,} parts a side", "s", cost, 10)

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
        yield timed(f"fit and learn, {count:,} pairs", "s", seconds(lambda: fit(12)), 30)

        with plant.Station(line, rack) as station:
            waits = [
                1000 * seconds(functools.partial(station.arrive, side, f"{side}{k}", reading))
                for k, pair in enumerate(zip(bores[:500], pins[:500], strict=True))
                for side, reading in zip(("left", "right"), pair, strict=True)
            ]
        median, slow = np.quantile(waits, [0.5, 0.99])
        remark = f"99th percentile; median {median:.2g} ms; the disk's write included"
        yield timed("a station's answer", "ms", float(slow), 20, remark)

        command = [sys.executable, "-m", "type_mating", "station", str(line), "--rack", str(rack)]
        start = functools.partial(
            subprocess.run, command, input=b"rack\n", capture_output=True, check=True
        )
        yield timed("start a station", "s", alternate(effort.repeats, start)[0], 3)
