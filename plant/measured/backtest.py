"""What the rules on readings will make of a line's next parts, from a backtest on its last ones.

The history is cut in two. The rules that are made from each half are replayed on the other, in its
own order, so that every part is decided by a rule that never saw it. That replay gives the
forecast, and says whether the learned valuation or a rule of thumb should be `fitted`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from type_mating.baselines.simulation import Estimate
from type_mating.core.arrays import Floats
from type_mating.core.progress import progress_bar

from ..ledger import STRETCHES, Ledger
from ..reading.log import is_usable
from .learning import Learner
from .line import MeasuredLine
from .rules import FITTED, RULES_OF_THUMB, ReadingRule

# The halves' rules are only tried, so they are learned on shorter runs than the one that is kept.
_EFFORT = 0.35


@dataclass(frozen=True)
class Forecast:
    """What a rule made of parts that it did not learn from.

    Each 95% interval is for what the next, equally long stretch of parts will give.

    Attributes:
        gain: what a period earns, net of holding.
        assembled: the yield: pairs made, as a share of the slower side's parts.
        mean_stock: the pairs held, which is half the parts.
        scrapped: the parts that are scrapped for each pair that arrives.
        bad: the share of the assembled pairs that are expected to be truly outside the window.
    """

    gain: Estimate
    assembled: Estimate
    mean_stock: float
    scrapped: float
    bad: float

    @classmethod
    def of(cls, ledger: Ledger, line: MeasuredLine) -> Forecast:
        """The forecast from a replay.

        The intervals are by batch means. They are prediction intervals, which doubles the variance,
        and by the rule of three they allow for a loss too rare to have been seen. Losses come in
        bursts, so the lower limit is taken on the scale of the loss's square root.
        """
        unseen, rate = 3 / ledger.pairs, min(line.rates)

        def ahead(figures: Floats, a_pair: float) -> tuple[float, float]:
            seen = ledger.per_pair(figures)
            margin = (
                math.sqrt(2) * (seen.high - seen.value) if ledger.pairs >= STRETCHES else a_pair
            )
            return seen.value, math.hypot(margin, unseen * a_pair)

        (gain, margin), (made, slack) = ahead(ledger.earned, line.premium), ahead(ledger.made, 1)
        made = min(made, 1.0)
        skew = 1 + min(slack / 4 / (1 - made + unseen), 1)
        return cls(
            Estimate(rate * gain, rate * (gain - skew * margin), rate * (gain + margin), False),
            Estimate(made, max(made - skew * slack, 0.0), min(made + slack, 1.0), False),
            ledger.mean_stock,
            ledger.scrapped / ledger.pairs,
            ledger.bad_share,
        )


@dataclass(frozen=True, eq=False)
class Backtest:
    """Each rule's ledger on a line's history, `fitted` first.

    Attributes:
        chosen: what `fitted` is: itself if the learned valuation held up, or else a rule of thumb.
    """

    line: MeasuredLine
    ledgers: dict[str, Ledger]
    chosen: str

    @property
    def rival(self) -> str:
        """The rule of thumb that earned most."""
        return _best_rule_of_thumb(self.ledgers)

    @property
    def forecasts(self) -> dict[str, Forecast]:
        """Each rule's forecast."""
        return {name: Forecast.of(ledger, self.line) for name, ledger in self.ledgers.items()}

    def rules(self) -> dict[str, ReadingRule]:
        """The rules to run, which are made from the whole history."""
        learner = Learner(self.line)
        fitted = learner.learned if self.chosen == FITTED else learner.cautious(self.chosen)
        return {FITTED: fitted} | learner.rules_of_thumb


def backtest(line: MeasuredLine) -> Backtest:
    """Replay every rule on the line's history, each half by what was learned from the other."""
    history, sides, usable = line.history, line.history.sides, is_usable(line.history.readings)
    ranks = np.cumsum([usable & (sides == side) for side in (0, 1)], axis=1)
    early = np.choose(sides, ranks) <= ranks[sides, -1] // 2
    if ranks[:, -1].min() < STRETCHES:  # too few to halve, or to learn from
        rules = {name: ReadingRule(line, name) for name in RULES_OF_THUMB}
        ledgers = {name: rule.replay(history) for name, rule in rules.items()}
        return Backtest(line, {FITTED: ledgers["densest-fit"]} | ledgers, "densest-fit")
    halves = [Learner(line.having_seen(history.take(half)), _EFFORT) for half in (~early, early)]

    def held_out(rules: list[ReadingRule]) -> Ledger:
        first, second = (rule.replay(history) for rule in rules)
        return first.where(early, second)

    with progress_bar("Learning, and trying the rules on parts that they have not seen") as update:
        ledgers = {k: held_out([half.rules_of_thumb[k] for half in halves]) for k in RULES_OF_THUMB}
        update(0.3, "")
        fitted = held_out([half.learned for half in halves])
    rival = _best_rule_of_thumb(ledgers)
    lead = fitted.per_pair(fitted.earned - ledgers[rival].earned)
    # On a steady line the learned rule is nearly always the better, so it may trail by about a
    # standard error.
    allowance = (lead.high - lead.value) / 2 if all(half.steady for half in halves) else 0
    chosen = FITTED if lead.value + allowance >= 0 else rival
    if chosen != FITTED:
        fitted = held_out([half.cautious(chosen) for half in halves])
    return Backtest(line, {FITTED: fitted} | ledgers, chosen)


def _best_rule_of_thumb(ledgers: dict[str, Ledger]) -> str:
    return max(RULES_OF_THUMB, key=lambda name: ledgers[name].total)
