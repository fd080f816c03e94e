import numpy as np

import type_mating as tm


def drawing(task):
    return lambda n: np.tile([0.7, 0.1, 0, 0, 0, 0, 0, 0.2], (len(n), 1))


def clocked(task):
    def step(n, time):
        return np.full(len(n), 7 * (time % 3 == 0)), time + 1

    return tm.Recurrent(step, lambda lanes: 0)
