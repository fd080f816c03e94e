"""One policy scored on many problems, such as plants that it was not trained on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from type_mating.baselines.simulation import DEFAULT_PERIODS, Estimate, estimate_mean
from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import ProblemLike, load_problem

from .adapters import Preprocess
from .gain import Evaluation, Method, evaluate
from .resolving import resolve


@dataclass(frozen=True)
class Evaluations:
    """An `Evaluation` in `results` for each of `problems`, and their figures as arrays (Q,)."""

    problems: tuple[BaseProblem, ...] = field(repr=False)
    results: tuple[Evaluation, ...] = field(repr=False)

    @property
    def exact(self) -> bool:
        """Whether every gain is exact, and every gap is measured from an optimum."""
        return all(result.exact and result.bound.exact for result in self.results)

    @property
    def gains(self) -> Floats:
        """The reward per period."""
        return np.array([result.gain for result in self.results])

    @property
    def gaps_percent(self) -> Floats:
        """How far each gain is below its bound; NaN where the bound is not positive."""
        return np.array([result.gap_percent for result in self.results], float)

    @property
    def mean_gap_percent(self) -> Estimate:
        """The mean gap. Its 95% interval takes the problems as a sample from their family."""
        gaps = self.gaps_percent
        return estimate_mean(gaps) if len(gaps) > 1 else Estimate(gaps[0], -np.inf, np.inf, False)

    def __str__(self) -> str:
        mean, how = self.mean_gap_percent, "each exact" if self.exact else "not all exact"
        if len(self.results) == 1:
            return f"gap {mean.value:.3f}%, on 1 problem, {'exact' if self.exact else 'not exact'}"
        return (
            f"mean gap {mean.value:.3f}% (95%: {mean.low:.3f} to {mean.high:.3f}), worst "
            f"{self.gaps_percent.max():.3f}%, on {len(self.results)} problems, {how}"
        )


def evaluate_many(
    problems: Iterable[ProblemLike],
    policy: Any,
    *,
    context: bool = False,
    deterministic: bool = True,
    method: Method = "auto",
    periods: int = DEFAULT_PERIODS,
    seed: int = 0,
    preprocess: Preprocess | None = None,
) -> Evaluations:
    """Evaluate one policy on each of some problems.

    Args:
        problems: names, problem files or problems.
        policy: whatever `evaluate` takes. A baseline given by name is made for each problem.
        context: whether the policy sees observations that end in the problem's numbers, as an
            environment with `context=True` gives them.
        deterministic: as in `evaluate`, like `method`, `periods`, `seed` and `preprocess`.

    Returns:
        A result for each problem, and their mean gap.

    Raises:
        InputError: if there are no problems, or the policy does not fit one of them.
    """
    if isinstance(problems, str | Mapping) or not isinstance(problems, Iterable):
        raise InputError(f"problems is {problems!r}; give a list of problems.")
    loaded, results = tuple(map(load_problem, problems)), []
    if not loaded:
        raise InputError("problems is empty; give at least one problem.")
    with progress_bar(f"Evaluating on {len(loaded)} problems") as update:
        for problem in loaded:
            fitted = resolve(problem, policy, deterministic, context, preprocess)
            results.append(evaluate(problem, fitted, method=method, periods=periods, seed=seed))
            update(len(results) / len(loaded), problem.name)
    return Evaluations(loaded, tuple(results))
