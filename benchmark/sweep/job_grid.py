"""Which policies run on which problems, and with which seeds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from type_mating.baselines.registry import BASELINES, baselines_for, require_applies
from type_mating.baselines.simulation import TUNING_SEED
from type_mating.core.errors import InputError, whole_number
from type_mating.envs.interface.problem import BaseProblem

from ..entries.contenders import Contender, Policies, distinct, find_contender, find_contenders
from ..entries.variants import Settings, check_settings, with_settings
from ..store import Job


def contenders_for(
    problems: Iterable[BaseProblem], policies: Policies, settings: Settings
) -> dict[str, Contender]:
    """By label: the policies named or else all baselines, and each problem's reference."""
    problems = list(problems)
    usual = [name for name in BASELINES if any(name in baselines_for(p) for p in problems)]
    found = distinct(with_settings(find_contenders(policies or usual), settings))
    for contender in found:
        if contender.kind == "kept":
            raise InputError(f"{contender.name} is in a sweep already; report that sweep.")
        if contender.kind == "baseline" and contender.source not in usual:
            require_applies(contender.source, problems[0])
        check_settings(contender)
    by_name = {contender.name: contender for contender in found}
    for name in dict.fromkeys(problem.model.reference for problem in problems):
        if not by_name.setdefault(name, find_contender(name)).is_baseline(name):
            raise InputError(
                f"{name} is the baseline that reports compare with; use another label."
            )
    return by_name


def seeds_from(first: int, count: int) -> range:
    """A sweep's seeds, which are all for testing or all for tuning."""
    first = whole_number("first_seed", first, 0, 2**31)
    seeds = range(first, first + whole_number("seeds", count, 1, 1000))
    if seeds[0] < TUNING_SEED <= seeds[-1]:
        raise InputError(
            f"The seeds would be {seeds[0]} to {seeds[-1]}; those from {TUNING_SEED} up are for "
            "tuning, so keep to one side."
        )
    return seeds


def jobs_for(
    problems: Mapping[str, BaseProblem], contenders: Iterable[Contender], seeds: range
) -> list[Job]:
    """Every run. A baseline is left out on a problem that it is not for."""
    jobs, contenders = [], list(contenders)
    for name, problem in problems.items():
        for policy in contenders:
            applies = policy.kind != "baseline" or policy.source in baselines_for(problem)
            if applies and not policy.is_too_large(problem):
                runs = seeds if policy.learns else [None]
                jobs += [Job(name, policy.name, seed) for seed in runs]
    return jobs
