"""Hindsight bounds for a sweep's problems. They take minutes, so they are stored with it."""

from __future__ import annotations

from pathlib import Path

from type_mating.baselines.bounds.upper import Bound, check_work, upper_bound
from type_mating.core.errors import InputError, notify
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike, check_writable

from ..scores import references_of
from ..store import load_results, write_bound


def add_bounds(
    folder: PathLike, *, effort: float = 1.0, seed: int = 0, force: bool = False
) -> dict[str, Bound]:
    """Store a hindsight bound for each problem of a sweep that has results but no optimum.

    Reports then measure gaps from it, where it is tighter than the bound that the runs had. A
    bound that is stored already is kept, unless `force`.

    Args:
        folder: the sweep's folder.
        effort: scales the work, from 0.01 to 100; at 1 a bound takes a few minutes.
        seed: for the arrivals that a bound is estimated on.

    Returns:
        Every bound that the sweep now has, by the problem's name.

    Raises:
        InputError: if `folder` holds no sweep, or cannot be written.
    """
    results, (effort, seed) = load_results(folder), check_work(effort, seed)
    bounds = dict(results.bounds)
    wanted = {
        name: gains.problem
        for name, gains in references_of(results).items()
        if not gains.bound.exact and (force or name not in bounds)
    }
    with progress_bar(f"Bounding {len(wanted)} problems", delay=0) as update:
        for done, (name, problem) in enumerate(wanted.items()):
            check_writable(Path(folder))
            update(done / len(wanted), name)
            try:
                bounds[name] = upper_bound(problem, "hindsight", effort=effort, seed=seed)
            except InputError as error:  # its model has no such bound
                notify(str(error))
            else:
                write_bound(folder, results.plan, name, bounds[name], effort=effort, seed=seed)
    return {name: bounds[name] for name in results.plan.problems if name in bounds}
