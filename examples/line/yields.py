"""The rules on readings, fitted on one synthetic log and replayed on another, for several lines.

Try: python examples/line/yields.py "two peaks"

With no name it runs every line, in about two minutes. Readings are in µm from nominal. Unless a
line says otherwise, bores have a deviation of 4 and pins of 3, their means are 1 off centre, the
window is 4 wide, the gauge's step is 0.1, each rack has 12 slots, a pair earns 10, and holding
costs 0.01. The first log has 20,000 pairs, and the second 100,000.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from type_mating import plant

RULES = ("fitted", "densest-fit", "oldest-fit", "best-fit")
LINES = {
    "bores and pins": {},
    "skew": {"bores": lambda random, count: random.gamma(3, 2.3, count) - 6.9},
    "two peaks": {
        "bores": lambda random, count: random.normal(random.choice([-4, 4], count), 1.5),
    },
    "a coarse gauge": {"step": 2},
    "unequal rates": {"pins_a_bore": 1.3},
    "dear holding": {"holding_cost": 0.2},
    "two measurements": {"clearances": [(-2, 2), (-5, 5)]},
    "a log of 200 parts": {"pairs": 100},
    "24 slots": {"capacity": 24},
}
USUAL = {
    "bores": lambda random, count: random.normal(1, 4, count),
    "step": 0.1,
    "pins_a_bore": 1,
    "holding_cost": 0.01,
    "clearances": [(-2, 2)],
    "pairs": 20_000,
    "capacity": 12,
}


def write_log(path, random, line, pairs):
    """One file for both sides. They take turns, unless their rates differ."""
    right = np.arange(2 * pairs) % 2 == 1
    if line["pins_a_bore"] != 1:
        right = random.permutation(np.arange(round(pairs * (1 + line["pins_a_bore"]))) >= pairs)
    count = len(right)
    first = np.where(right, random.normal(0, 3, count), line["bores"](random, count))
    readings = np.column_stack([first, random.normal(0, 3, count)])
    readings = line["step"] * np.rint(readings / line["step"])
    rows = (
        f"{'LR'[int(side)]},{a:.1f},{b:.1f}" for side, (a, b) in zip(right, readings, strict=True)
    )
    path.write_text("\n".join(["side,diameter,length", *rows]))
    return path


def replayed(line, folder, random):
    layout = plant.LogFormat(measurement=["diameter", "length"][: len(line["clearances"])])
    past = write_log(folder / "past.csv", random, line, line["pairs"])
    terms = {"good": 10, "clearance": line["clearances"], "capacity": line["capacity"]}
    plant.fit(past, line["holding_cost"], layout=layout, **terms).save(folder / "line.toml")
    future = write_log(folder / "future.csv", random, line, 100_000)
    return plant.replay(folder / "line.toml", future, {name: name for name in RULES})


print("| line | best classical rule | yield | scrapped | `fitted` | scrapped | earns more by |")
print("|---|---|--:|--:|--:|--:|--:|")
for name in sys.argv[1:] or LINES:
    with tempfile.TemporaryDirectory() as folder:
        seed = list(LINES).index(name)
        found = replayed(USUAL | LINES[name], Path(folder), np.random.default_rng(seed))
    fitted = next(row for row in found.earnings if row.policy == "fitted")
    rival = next(row for row in found.earnings if row is not fitted)
    gap = (rival if fitted is found.earnings[0] else fitted).behind
    cells = [f"{row.assembled / found.pairs:.1%} | {row.scrapped:,}" for row in (rival, fitted)]
    more = f"{fitted.per_pair - rival.per_pair:.3f} ± {gap.high - gap.value:.3f}"
    print(f"| {' | '.join([name, f'`{rival.policy}`', *cells, more])} |", flush=True)
