"""Simulated lines with tool wear, lots, trays or none of them. No real plant is behind them.

Readings are in µm from nominal, to 0.1. Unless a line says otherwise, bores have a deviation of 4
and pins of 3, their means are 1 off centre, the window is 4 wide, each rack has 12 slots, a pair
earns 10, holding costs 0.01, the gauge is perfect, and the sides take turns.

Try: python examples/line/lines.py "wear and lots" log.csv
"""

import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from type_mating import plant


@dataclass(frozen=True)
class Line:
    """A process, and in `terms` what `plant.fit` is told of it beyond the usual.

    Attributes:
        bores, pins: their standard deviations, within a lot and at one state of the tool.
        offset: of the mean clearance from the middle of the window.
        peaks: how far each bore's mean is from the offset, up or down.
        wear: how much pins grow in a tool's life, which is 250 to 350 parts.
        lots: the standard deviation of the means of lots of 50 bores.
        tray: the parts of a side that come together.
        pins_a_bore: if it is not 1, the sides come at random.
        error, step: the standard deviation of a reading, and the gauge's resolution.
    """

    bores: float = 4
    pins: float = 3
    offset: float = 1
    peaks: float = 0
    wear: float = 0
    lots: float = 0
    tray: int = 1
    pins_a_bore: float = 1
    error: float = 0
    step: float = 0.1
    terms: dict = field(default_factory=dict)

    def draw(self, random, pairs):
        """The sides (N,) of a run of parts, their readings (N, 2), and their true diameters."""
        sides = np.arange(2 * pairs) // self.tray % 2
        if self.pins_a_bore != 1:
            sides = random.permutation(np.arange(round(pairs * (1 + self.pins_a_bore))) >= pairs)
        count, sizes = len(sides), np.empty(len(sides))
        bores = random.normal(self.offset + self.peaks * random.choice([-1, 1], count), self.bores)
        bores += random.normal(0, self.lots, count // 50 + 1).repeat(50)[:count]
        lives = random.integers(250, 351, count // 250 + 3)
        worn = np.concatenate([np.arange(life) / life for life in lives])[random.integers(250) :]
        pins = random.normal(0, self.pins, count) + self.wear * (worn[:count] - 0.5)
        for side, made in enumerate((bores, pins)):
            sizes[sides == side] = made[: np.count_nonzero(sides == side)]
        gauged = sizes + random.normal(0, self.error, count), random.normal(0, 3, count)
        return sides.astype(int), self.step * np.rint(np.column_stack(gauged) / self.step), sizes

    def fit(self, log):
        """The line, as `plant.fit` sees it in a log."""
        terms = {"holding_cost": 0.01, "good": 10, "clearance": [(-2, 2)], "capacity": 12}
        terms |= {"gauge_error": self.error, "salvage": -20} if self.error else {}
        terms |= self.terms
        layout = plant.LogFormat(measurement=["diameter", "length"][: len(terms["clearance"])])
        return plant.fit(log, layout=layout, **terms)


LINES = {
    "steady": Line(),
    "wear": Line(bores=2.5, pins=1, offset=0, wear=8),
    "lots": Line(bores=2, pins=2.5, offset=0, lots=1.5),
    "trays": Line(bores=2, pins=1, offset=0, wear=8, lots=1.5, tray=50, terms={"capacity": 60}),
    "wear and lots": Line(bores=2, pins=1, offset=0, wear=8, lots=1.5),
    "two peaks": Line(bores=1.5, offset=0, peaks=4),
    "a coarse gauge": Line(step=2),
    "unequal rates": Line(pins_a_bore=1.3),
    "dear holding": Line(terms={"holding_cost": 0.2}),
    "24 slots": Line(terms={"capacity": 24}),
    "two measurements": Line(terms={"clearance": [(-2, 2), (-5, 5)]}),
    "three shims": Line(bores=6, terms={"grades": [-5, 0, 5], "clearance": [(-1, 1)]}),
    "gauge error": Line(bores=3, offset=0, error=0.5),
    "gauge error and wear": Line(bores=2.5, pins=1, offset=0, wear=8, error=0.5),
}


def write_log(path, sides, readings):
    """A log with a row for each part."""
    rows = (f"{'LR'[side]},{a:.1f},{b:.1f}" for side, (a, b) in zip(sides, readings, strict=True))
    Path(path).write_text("\n".join(["side,diameter,length", *rows, ""]))
    return path


if __name__ == "__main__":
    write_log(sys.argv[2], *LINES[sys.argv[1]].draw(np.random.default_rng(0), 2000)[:2])
