"""Forecasts set against what came next, and `fitted` against the rules of thumb.

Each draw simulates one of the lines of lines.py, fits it on some pairs, and replays the rules on as
many that follow. The best rule of thumb is the one that earned most over all those replays.

Try: python examples/line/yields.py wear --draws 2 --pairs 300

A draw takes about two seconds. The learner's settings were chosen on seeds from 1000.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from lines import LINES, write_log
from scipy import stats

from type_mating import plant


def one_draw(line, seed, pairs, folder):
    """The forecast of the yield, and each rule's earnings on the next stretch."""
    sides, readings, _ = line.draw(np.random.default_rng(seed), 2 * pairs)
    past, later = slice(len(sides) // 2), slice(len(sides) // 2, None)
    found = line.fit(write_log(folder / "past.csv", sides[past], readings[past]))
    found.save(folder / "line.toml")
    log = write_log(folder / "later.csv", sides[later], readings[later])
    return found.forecasts["fitted"].assembled, plant.replay(folder / "line.toml", log)


def summary(name, draws):
    """A row of the table."""
    forecasts, replays = zip(*draws, strict=True)
    rules = {row.policy: [] for row in replays[0].earnings}
    for replay in replays:
        for row in replay.earnings:
            rules[row.policy].append((row.per_pair, row.assembled / replay.pairs, row.scrapped))
    money, yields, scrap = np.transpose(rules.pop("fitted"))
    rival = max(rules, key=lambda rule: np.mean(rules[rule], axis=0)[0])
    their_money, their_yields, their_scrap = np.transpose(rules[rival])
    held = sum(own.low <= came <= own.high for own, came in zip(forecasts, yields, strict=True))
    errors = 100 * np.abs([own.value for own in forecasts] - yields)
    lead = money - their_money
    margin = stats.t.ppf(0.975, len(lead) - 1) * stats.sem(lead)
    return (
        f"| {name} | {held} of {len(draws)} | {errors.mean():.1f} | {errors.max():.1f} "
        f"| {yields.mean():.1%} | `{rival}` | {their_yields.mean():.1%} "
        f"| {lead.mean():.3f} ± {margin:.3f} | {scrap.sum() / their_scrap.sum() - 1:+.0%} |"
    )


parser = argparse.ArgumentParser()
parser.add_argument("lines", nargs="*", default=list(LINES))
parser.add_argument("--draws", type=int, default=4)
parser.add_argument("--pairs", type=int, default=10_000)
parser.add_argument("--seed", type=int, default=0, help="of the first draw")
given = parser.parse_args()

print("| line | interval held | mean error | worst | `fitted` | best rule of thumb | its yield "
      "| `fitted` earns more by | scrap |")  # fmt: skip
print("|---|--:|--:|--:|--:|---|--:|--:|--:|")
for name in given.lines:
    draws = []
    for seed in range(given.seed, given.seed + given.draws):
        with tempfile.TemporaryDirectory() as folder:
            draws.append(one_draw(LINES[name], seed, given.pairs, Path(folder)))
    print(summary(name, draws), flush=True)
