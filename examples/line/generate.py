"""Generate the synthetic logs in this folder. No real plant is behind them.

Try: python examples/line/generate.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np

folder, random = Path(sys.argv[1]), np.random.default_rng(0)
folder.mkdir(parents=True, exist_ok=True)

mixes = {"inner": [0.3, 0.4, 0.3], "outer": [0.25, 0.5, 0.25]}
races = ["Synthetic example: bearing races by size class", "serial,race,size class"]
for serial in range(1201):
    side = ("inner", "outer")[serial % 2]
    size = random.choice(["small", "medium", "large"], p=mixes[side])
    races.append(f"R{serial:04},{side},{size}")

values = [
    "Synthetic example: what a bearing earns",
    "inner \\ outer,small,medium,large",
    "small,10,7,4",
    "medium,7,10,7",
    "large,4,7,10",
]

plates = ["Synthetic example: display plates with two sites", "plate,layer,site A,site B"]
for serial in range(1200):
    side, defects = (("active", 0.3), ("passive", 0.2))[serial % 2]
    sites = np.where(random.random(2) < defects, "NG", "OK")
    plates.append(f"P{serial:04},{side},{','.join(sites)}")

files = {"races": races, "values": values, "plates": plates}
for name, mean in (("bores", 20.03), ("pins", 20.0)):
    seconds = np.cumsum(random.exponential(90, 1000)).astype(int)
    times = np.datetime64("2025-03-03T06:00:00") + seconds
    readings = random.normal(mean, 0.008, 1000)
    files[name] = [f"Synthetic example: {name} as gauged, in mm", "time,diameter"]
    files[name] += [f"{time},{size:.3f}" for time, size in zip(times, readings, strict=True)]

for name, mean, deviation in (("bores", 20.011, 0.004), ("pins", 20.0, 0.003)):
    readings = enumerate(random.normal(mean, deviation, 4000), 1)
    rows = [f"{name[0].upper()}{serial:04},{size:.4f}" for serial, size in readings]
    files[f"fine-{name}"] = [f"Synthetic example: {name}, in mm", "serial,diameter", *rows]

cells = enumerate(random.normal(3.2, 0.06, 30), 1)
files["cells"] = ["Synthetic example: battery cells, in Ah", "serial,capacity"]
files["cells"] += [f"C{serial:02},{capacity:.3f}" for serial, capacity in cells]

for name, lines in files.items():
    (folder / f"synthetic-{name}.csv").write_text("\n".join(lines) + "\n", newline="\n")
