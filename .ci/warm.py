"""Fill the cache of compiled kernels, by solving and playing a small problem of each model."""

import type_mating as tm

for name in ("paper-03", "queue2"):
    problem = tm.load_problem(name).replace(capacity=3)
    tm.evaluate(problem, tm.baseline("optimal", problem), method="simulate", periods=1)
