"""The site split: a bound for the paired model's panels, from the optima of smaller panels."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from type_mating.core.progress import progress_bar
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.paired.problem import Panel, Problem

from ..exact.budget import fits
from ..exact.solver import solve


def site_split_bound(problem: BaseProblem) -> float | None:
    """A panel's bound from smaller panels; None if it is no panel, or no smaller one fits.

    Value adds over sites, and the stock is at least the stock seen on any group of sites. So the
    gain is at most the sum of the groups' optima, when they share the holding cost and each may
    mate any number of pairs a period at the panel's capacity. Groups are as large as fits, up to
    half the sites, and every way to form them is tried.
    """
    if not isinstance(problem, Problem) or problem.panel is None:
        return None
    sites = problem.panel.sites
    for size in range((sites + 1) // 2, 0, -1):
        if fits(_group_problem(problem, problem.panel, tuple(range(size))), "any"):
            splits, bounds = list(_partitions(tuple(range(sites)), size)), {}
            groups = sorted(set(itertools.chain(*splits)))
            with progress_bar(f"Bounding {problem.name} by its sites") as update:
                for done, group in enumerate(groups):
                    update(done / len(groups), "")
                    bounds[group] = _group_bound(_group_problem(problem, problem.panel, group))
            return min(sum(bounds[group] for group in split) for split in splits)
    return None


@functools.lru_cache(maxsize=256)
def _group_bound(group: Problem) -> float:
    return solve(group, "any").upper


def _group_problem(problem: Problem, panel: Panel, sites: tuple[int, ...]) -> Problem:
    """The panel as seen on some of its sites, with their share of the holding cost."""
    part = Panel(len(sites), panel.good, panel.salvage)
    seen = (panel.bits[:, sites] @ 2 ** np.arange(len(sites))).astype(int)
    # Rounding lets alike groups be solved once; it moves the bound far less than the tolerance.
    left, right = (np.bincount(seen, side).round(14) for side in (problem.left, problem.right))
    cost = problem.holding_cost * len(sites) / panel.sites
    return Problem(
        part.values, left, right, cost, problem.capacity, name="a site group", panel=part
    )


def _partitions(sites: tuple[int, ...], size: int) -> Iterator[list[tuple[int, ...]]]:
    """Every split into groups of `size`, with one smaller group if sites are left over."""
    if not sites:
        yield []
        return
    for length in {size, len(sites) % size} - {0}:
        for others in itertools.combinations(sites[1:], length - 1):
            rest = tuple(site for site in sites[1:] if site not in others)
            for groups in _partitions(rest, size):
                yield [(sites[0], *others), *groups]
