"""What each rule earns on a line, which of them goes on the card, and what would change that."""

from __future__ import annotations

import functools
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from type_mating.baselines.registry import best_rule, is_quick
from type_mating.baselines.rules.batch import BatchRule
from type_mating.baselines.simulation import Estimate, simulate
from type_mating.core.errors import notify
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.fields import MAX_CAPACITY
from type_mating.envs.problems.files import ProblemLike
from type_mating.evaluation.gain import evaluate

from ..line.problem import Line, better_twin, load_line, make_policy, problem_for, rule_names
from ..line.record import Record, stored_record
from ..measured.rules import RULES
from ..measured.simulation import forecast
from .cards import HAND_RULES, Card, Levels, card_for

NEAR = 0.01
_PERIODS = 400_000
_CAPACITY_FACTORS = (1 / 8, 1 / 4, 1 / 2, 1, 2)
_COST_FACTORS = (1 / 4, 1, 4)


@dataclass(frozen=True)
class Standing:
    """A rule's gain a period, and the pairs that it holds on average."""

    rule: str
    gain: Estimate
    mean_stock: float


@dataclass(frozen=True)
class Variation:
    """The line with one number at `setting`: what two rules earn, each made anew for it.

    `best` is the optimum, or None where that line is too large to solve quickly.
    """

    setting: float
    best: Standing | None
    card: Standing


@dataclass(frozen=True)
class Assessment:
    """All that a line's sheet shows.

    Attributes:
        ranking: the rules, from the highest gain down.
        chosen: the simplest rule that can be run by hand and is within 1% of the first; if none
            is, the best that can be run by hand. `near` says which, and `card` states the rule.
        by_capacity: the gains at other capacities.
        by_holding_cost: the gains at multiples of the holding cost.
    """

    problem: Line
    record: Record = field(repr=False)
    ranking: tuple[Standing, ...]
    chosen: Standing
    near: bool
    card: Card
    by_capacity: tuple[Variation, ...]
    by_holding_cost: tuple[Variation, ...]

    def to_dict(self) -> dict[str, Any]:
        """The figures and the card as plain data."""
        return {
            "problem": self.problem.name,
            "periods_per_day": self.record.periods_per_day,
            "ranking": list(map(asdict, self.ranking)),
            "chosen": self.chosen.rule,
            "near": self.near,
            "card": asdict(self.card),
            "by_capacity": list(map(asdict, self.by_capacity)),
            "by_holding_cost": list(map(asdict, self.by_holding_cost)),
        }


def assess(problem: ProblemLike) -> Assessment:
    """Rank a line's rules, choose one for a card, and vary the capacity and the holding cost.

    Gains are exact where the line is small enough to solve quickly, and otherwise simulated. A
    measured line's rules on readings are ranked too, beside its rules on classes.

    Args:
        problem: a line of the paired or the queue model.

    Returns:
        All that `write_sheet` shows.

    Raises:
        InputError: for a problem of another model.
    """
    line, record, tried = load_line(problem), stored_record(problem), functools.cache(_try)
    names = {_best(line), *(set(rule_names(line)) & set(HAND_RULES))}
    names |= {"max-weight"} if better_twin(line) else set()
    simplest_first = [name for name in (*HAND_RULES, _best(line)) if name in names]
    standings = [tried(name, line)[0] for name in simplest_first]
    slack = 1e-7 * line.value_scale
    on_readings = [_forecast(name, record) for name in RULES if record.measured]
    ranking = sorted(
        [*standings, *on_readings], key=lambda standing: -round(standing.gain.value / slack)
    )
    enough = ranking[0].gain.value - NEAR * abs(ranking[0].gain.value) - slack
    near = [standing for standing in standings[:-1] if standing.gain.value >= enough]
    chosen = (
        near[0] if near else next(standing for standing in ranking if standing.rule in HAND_RULES)
    )

    def varied(setting: float, **change: Any) -> Variation:
        other = line.replace(**change)
        update(0, f"{next(iter(change))} {setting:g}".replace("_", " "))
        best = tried("optimal", other)[0] if _best(other) == "optimal" else None
        return Variation(setting, best, tried(chosen.rule, other)[0])

    sizes = {min(round(factor * line.capacity), MAX_CAPACITY) for factor in _CAPACITY_FACTORS}
    with progress_bar("Varying the line") as update:
        by_capacity = [varied(size, capacity=size) for size in sorted({*sizes, max(*sizes, 2)})]
        by_cost = [
            varied(factor, holding_cost=factor * line.holding_cost)
            for factor in (_COST_FACTORS if np.any(line.holding_cost) else ())
        ]
    card = card_for(chosen.rule, line, tried(chosen.rule, line)[1])
    return Assessment(
        line, record, tuple(ranking), chosen, bool(near), card, tuple(by_capacity), tuple(by_cost)
    )


def _forecast(name: str, record: Record) -> Standing:
    found = forecast(record.rule(name))
    return Standing(name, found.gain, found.mean_stock)


def _best(line: Line) -> str:
    return best_rule(better_twin(line) or line, quick=True)


def _try(name: str, line: Line) -> tuple[Standing, Any]:
    """A rule's standing, and the rule. Those that may put off a match run on the paced twin."""
    line = problem_for(line, name)
    rule = make_policy(line, name)
    if isinstance(rule, BatchRule):
        return Standing(name, rule.gain, rule.mean_stock), rule
    if name == "max-weight":  # the figure must be that of the whole numbers on the card
        rule = Levels.of(rule)
    if is_quick(line):
        found = evaluate(line, rule, periods=_PERIODS)
        gain = Estimate(found.gain, found.low, found.high, found.exact)
        return Standing(name, gain, found.mean_stock), rule
    run = simulate(line, rule, _PERIODS, seed=0)  # `evaluate` would also work out a score, slowly
    if not run.settled:
        notify(
            f"With room for {line.capacity}, the stock of {name} was still drifting when its "
            "simulation ended, so its interval may miss the long-run gain."
        )
    return Standing(name, run.gain, run.mean_stock), rule
