import type_mating as tm


def rule(task, name="max-weight"):
    task.make_vec(2).reset(seed=task.seed)
    return tm.baseline(name, task.problem)
