"""Draw what matching equal types at once loses, as neighbouring classes come to fit well too.

Try: python examples/matching_at_once.py matching.png
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import type_mating as tm

warnings.simplefilter("ignore", tm.Notice)  # which say just what this script measures
line = tm.load_problem("clearance4")
apart = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
print("neighbours  optimum  match at once  batch (95%)       size")
rows = []
for neighbours in (4, 5, 6, 7, 8, 9, 10):
    values = np.select([apart == 0, apart == 1], [10, neighbours])
    paired = tm.Problem(values, line.left, line.right, holding_cost=0.05, capacity=line.capacity)
    best, matching = tm.solve(tm.as_queue(paired)).gain, tm.solve(paired).gain
    batch = tm.batch_rule(paired.replace(capacity=40))
    rows.append((neighbours, best, matching, batch.gain.value))
    margin = batch.gain.high - batch.gain.value
    print(
        f"{neighbours:10}  {best:7.4f}  {matching:13.4f}  "
        f"{batch.gain.value:.4f} ± {margin:.4f}  {batch.size:5}"
    )

worth, *gains = np.array(rows).T
labels = ["optimum (exact)", "best that matches at once (exact)", "batch rule (simulated)"]
figure = Figure(figsize=(6, 3.4), layout="constrained")
axes = figure.subplots()
for gain, label, style in zip(gains, labels, ("o-", "s--", "^:"), strict=True):
    axes.plot(worth, gain, style, label=label)
axes.axvspan(5, 10, color="0.93", zorder=0, label="the third condition fails")
axes.set(xlabel="value of mating neighbouring classes (equal ones earn 10)", ylabel="gain")
axes.legend(frameon=False, loc="upper left")
figure.savefig(sys.argv[1], dpi=130)
