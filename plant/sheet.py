"""A line's sheet: what each rule earns, which goes on the card, and the page that says so."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, cast

import numpy as np

from type_mating.baselines.registry import is_quick
from type_mating.baselines.rules.mate_all import BatchRule
from type_mating.baselines.simulation import Estimate, simulate
from type_mating.core.drawing import COLOURS, new_figure, render_page, styled
from type_mating.core.errors import notify
from type_mating.core.storage import PathLike, write_whole
from type_mating.core.text import fixed, money_decimals
from type_mating.envs.interface.problem import MAX_CAPACITY
from type_mating.envs.problems import ProblemLike
from type_mating.envs.queue.problem import QueueProblem
from type_mating.evaluation.gain import evaluate

from .cards import HAND_RULES, STATION_CARD, Card, Levels, card_for
from .line.arrivals import duration_in_words
from .line.problem import (
    Line,
    best_baseline,
    better_twin,
    make_policy,
    problem_for,
    rule_names,
    side_types,
)
from .line.record import Record, stored_record
from .measured.backtest import Backtest, Forecast, backtest
from .measured.process import Centring, Process
from .measured.rules import FITTED, RULES
from .reading.intake import LogFiles
from .replaying import LaterLog, Replay
from .studies import NEAR, plot_series, vary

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

    `best` is the optimum, or None where that line is too large to solve quickly. On a measured
    line with no classes it is `fitted`, and `card` is the best rule of thumb.
    """

    setting: float
    best: Standing | None
    card: Standing


@dataclass(frozen=True)
class Outlook:
    """What a measured line can expect of its rules on readings.

    Attributes:
        forecasts: of each rule, from a backtest on `pairs` pairs.
        rival: the best rule of thumb there.
        lead: what `fitted` earned over it in a period, with a 95% interval.
        grades: how many of each size `fitted` takes for each pair that arrives.
    """

    forecasts: dict[str, Forecast]
    pairs: int
    rival: str
    lead: Estimate
    centring: tuple[Centring, ...]
    grades: dict[float, float]


@dataclass(frozen=True)
class Assessment:
    """All that a line's sheet shows.

    Attributes:
        ranking: the rules, from the highest gain down.
        chosen: the simplest rule that can be run by hand and is within 1% of the first; if none
            is, the best that can be run by hand. `near` says which, and `card` states the rule.
            On a measured line with no classes it is `fitted`.
        by_capacity: the gains at other capacities.
        by_holding_cost: the gains at multiples of the holding cost.
        outlook: of a measured line.
        later: the replay of a later log, if one was given.
        process: the readings to plot: the later log's, or else those that were fitted.
    """

    problem: Line
    record: Record = field(repr=False)
    ranking: tuple[Standing, ...]
    chosen: Standing
    near: bool
    card: Card
    by_capacity: tuple[Variation, ...]
    by_holding_cost: tuple[Variation, ...]
    outlook: Outlook | None = None
    later: Replay | None = None
    process: Process | None = field(default=None, repr=False)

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
            "outlook": self.outlook and asdict(self.outlook),
            "later": self.later and asdict(self.later),
        }


def assess(
    problem: ProblemLike, log: LogFiles | None = None, *, after: int | str | None = None
) -> Assessment:
    """Rank a line's rules, choose one for a card, and vary the capacity and the holding cost.

    The gains of rules on readings come from a backtest. Those of rules on types or classes are
    exact where the line is small enough to solve quickly, and otherwise simulated.

    Args:
        problem: a line of the paired or the queue model.
        log, after: a later log to replay the rules on, as for `replay`.

    Returns:
        All that `write_sheet` shows.

    Raises:
        InputError: for a problem of another model, or a log that does not suit the line.
    """
    record = stored_record(problem)
    later = LaterLog.of(problem, log, after) if log else None
    if not record.measured:
        return replace(_by_types(record, []), later=later.replay() if later else None)
    found, process = backtest(record.measured), cast(Process, record.process())
    if record.by_readings_alone:
        assessment = _by_readings(record, found)
    else:
        assessment = _by_types(record, _standings(found).values())
    fitted, rival = found.ledgers[FITTED], found.ledgers[found.rival]
    lead = fitted.per_pair((fitted.earned - rival.earned) * min(found.line.rates))
    centring, grades = process.centring(), record.rule(FITTED).grades_used()
    return replace(
        assessment,
        outlook=Outlook(found.forecasts, fitted.pairs, found.rival, lead, centring, grades),
        later=later.replay() if later else None,
        process=(later and later.process) or process,
    )


def _standings(found: Backtest) -> dict[str, Standing]:
    return {name: Standing(name, own.gain, own.mean_stock) for name, own in found.forecasts.items()}


def _ranked(line: Line, standings: Iterable[Standing]) -> tuple[Standing, ...]:
    slack = 1e-7 * line.value_scale
    return tuple(sorted(standings, key=lambda standing: -round(standing.gain.value / slack)))


def _sizes(line: Line) -> list[int]:
    sizes = {min(round(factor * line.capacity), MAX_CAPACITY) for factor in _CAPACITY_FACTORS}
    return sorted({*sizes, max(*sizes, 2)})


def _by_readings(record: Record, found: Backtest) -> Assessment:
    line, standings = record.problem, _standings(found)

    def varied(size: int) -> Variation:
        same = size == line.capacity
        own = standings if same else _standings(backtest(replace(found.line, capacity=size)))
        return Variation(size, own[FITTED], own[found.rival])

    by_capacity = tuple(vary("the rack", _sizes(line)[-3:], varied).values())
    ranking = _ranked(line, standings.values())
    return Assessment(line, record, ranking, standings[FITTED], True, STATION_CARD, by_capacity, ())


def _by_types(record: Record, on_readings: Iterable[Standing]) -> Assessment:
    line, tried = record.problem, functools.cache(_try)
    names = {*rule_names(line), *(["max-weight"] if better_twin(line) else [])}
    by_hand = [tried(name, line)[0] for name in HAND_RULES if name in names]
    best = tried(best_baseline(line, quick=True), line)[0]
    ranking = _ranked(line, [*by_hand, best, *on_readings])
    enough = ranking[0].gain.value - NEAR * abs(ranking[0].gain.value) - 1e-7 * line.value_scale
    near = [standing for standing in by_hand if standing.gain.value >= enough]
    chosen = (near or _ranked(line, by_hand))[0]

    def varied(setting: float, other: Line) -> Variation:
        solvable = best_baseline(other, quick=True) == "optimal"
        optimum = tried("optimal", other)[0] if solvable else None
        return Variation(setting, optimum, tried(chosen.rule, other)[0])

    by_capacity = vary("the rack", _sizes(line), lambda n: varied(n, line.replace(capacity=n)))
    by_cost = vary(
        "the holding cost",
        _COST_FACTORS if np.any(line.holding_cost) else (),
        lambda factor: varied(factor, line.replace(holding_cost=factor * line.holding_cost)),
    )
    card = card_for(chosen.rule, line, tried(chosen.rule, line)[1])
    varieties = tuple(by_capacity.values()), tuple(by_cost.values())
    return Assessment(line, record, ranking, chosen, bool(near), card, *varieties)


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
            f"With room for {line.capacity}, the simulation of {name} had not settled when it "
            "ended, so its interval may miss the long-run gain."
        )
    return Standing(name, run.gain, run.mean_stock), rule


# The page.

_WORDS = {
    "optimal": "the best possible; needs a computer",
    "lookahead": "fitted by simulation; needs a computer",
    "max-weight": "mate once two counts add up to a number",
    "h2": "match; mate once two types pile up",
    "h1": "match; mate all once the stock is high",
    "batch": "collect a batch, then mate it all",
    "mate-on-arrival": "mate as soon as possible",
    "fitted": "take the part that the rack will miss least",
    "densest-fit": "take from where the rack is crowded",
    "oldest-fit": "take the oldest part that fits",
    "best-fit": "take the best centred fit",
}
_MOST_COLUMNS = 17
_MOST_IN_LARGE_PRINT = 4  # types a side
_PERIODS_SHOWN = 1000


def write_sheet(assessment: Assessment, path: PathLike, *, force: bool = False) -> None:
    """Write the sheet as one HTML file, which a browser prints or saves as a PDF.

    Args:
        assessment: from `assess`.
        path: the file to write.
        force: overwrite it if it exists.

    Raises:
        InputError: if the file exists or cannot be written.
    """
    line, record = assessment.problem, assessment.record
    periods = record.periods_per_day or _PERIODS_SHOWN
    span = f"in {_PERIODS_SHOWN:,} {'pairs' if record.measured else 'periods'}"
    span = "a day" if record.periods_per_day else span
    decimals = money_decimals(line.value_scale * periods, 2 if record.measured else 3)

    def money(a_period: float, sign: str = "") -> str:
        return fixed(a_period * periods, decimals, sign=f"{sign},")

    text = render_page(
        __package__,
        "sheet.html",
        sheet=assessment,
        facts=_facts(assessment),
        words=_WORDS
        | ({"optimal": "the best by classes; needs a computer"} if record.gauge else {}),
        span=span,
        money=money,
        fixed=fixed,
        fine=money_decimals(line.value_scale, 3),
        small_print=max(line.values.shape) > _MOST_IN_LARGE_PRINT
        or bool(assessment.later and not record.measured),
        readings=_on_readings(assessment, periods),
        types=None if record.by_readings_alone else _on_types(assessment),
        figure=None if record.by_readings_alone else _figure(assessment, periods, span, money),
    )
    write_whole(path, text, force=force)


def _on_readings(assessment: Assessment, periods: float) -> dict[str, Any] | None:
    """What the page's part on a measured line needs, beyond the assessment."""
    line, outlook, process = assessment.record.measured, assessment.outlook, assessment.process
    if not (line and outlook and process):
        return None
    return {
        "rule": FITTED,
        "pairs": periods * min(line.rates),
        "line": line,
        "gauge": process.on_the_gauge(),
        "figure": process.figure(7.4, 1.6) if process.history.ordered else None,
    }


def _on_types(assessment: Assessment) -> dict[str, Any]:
    """The same for its part on types or classes."""
    ranking = [standing for standing in assessment.ranking if standing.rule not in RULES]
    best, table = assessment.ranking[0].gain.value, assessment.card.table
    short = best - assessment.chosen.gain.value
    starts = range(1, len(table[0]), _MOST_COLUMNS) if table else ()
    return {
        "ranking": ranking,
        "floor": next(each.gain.value for each in ranking if each.rule == "mate-on-arrival"),
        "mixes": _mixes(assessment),
        "twin": better_twin(assessment.problem) is not None,
        "shortfall": short,
        "percent": f"{short / abs(best):.2%}" if best else "",
        "tables": [[(row[0], *row[k : k + _MOST_COLUMNS]) for row in table] for k in starts],
    }


def _facts(assessment: Assessment) -> str:
    line, per_day = assessment.problem, assessment.record.periods_per_day

    def spread(each: Any) -> str:
        return " to ".join(dict.fromkeys(f"{end:,.4g}" for end in (np.min(each), np.max(each))))

    if line.model.paced:
        arrivals = "One left and one right part arrive in each period."
    else:
        arrivals = (
            "Parts arrive at random times, on average {left_rate:.4g} left and "
            "{right_rate:.4g} right in a period."
        ).format_map(line.to_dict())
    facts = [arrivals, *([f"A period is {duration_in_words(1 / per_day)}."] if per_day else [])]
    facts.append(
        f"Holding a part costs {spread(line.holding_cost)} a period, and there is room for "
        f"{line.capacity} of each side."
    )
    if isinstance(line, QueueProblem):
        facts.append(f"A scrapped part earns {spread(line.scrap)}.")
    if gauge := assessment.record.gauge:
        facts.append(
            f"A pair earns {gauge.good:,g} if its clearance is "
            f"{gauge.windows.in_words(assessment.record.units)}, and otherwise {gauge.salvage:,g}."
        )
    return " ".join(facts)


def _mixes(assessment: Assessment) -> dict[str, list[tuple[str, str, str]]]:
    """For each side and type: its name, its readings if it has any, and its share."""
    line, gauge, found = assessment.problem, assessment.record.gauge, {}
    for side, (word, shares) in enumerate((("Left", line.left), ("Right", line.right))):
        ranges = gauge.ranges(side) if gauge else [""] * len(shares)
        percents = (f"{share:.1%}" for share in shares)
        found[word] = list(zip(side_types(line)[side], ranges, percents, strict=True))
    return found


@styled()
def _figure(assessment: Assessment, periods: float, span: str, money: Callable[..., str]) -> Any:
    figure, line = new_figure(7.4, 2.15), assessment.problem
    cost = float(np.max(line.holding_cost))
    panels: list[tuple[str, Sequence[Variation], float, float]] = [
        ("room for parts of each side", assessment.by_capacity, 1, line.capacity),
        ("cost of holding a part for a period", assessment.by_holding_cost, cost, 1),
    ]
    panels = [panel for panel in panels if panel[1]]
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    labels = ["the best possible", f"a card for {assessment.chosen.rule}"]
    if assessment.record.gauge:
        labels[0] = "the best by classes"
    drawn: dict[str, Any] = {}
    for axes, (title, points, unit, now) in zip(grid, panels, strict=True):
        both: list[Sequence[Any]] = [[p.best for p in points], [p.card for p in points]]
        for series, standings in enumerate(both):
            gains = {k: own.gain for k, own in enumerate(standings) if own}
            if gains:
                drawn[labels[series]] = plot_series(
                    axes, [*gains], [*gains.values()], series, periods
                )
            text = {"textcoords": "offset points", "ha": "center", "size": 8}
            text |= {"xytext": (0, (6, -13)[series]), "color": COLOURS[series]}
            box = {"color": "white", "alpha": 0.8, "pad": 0}
            for k, gain in gains.items():
                axes.annotate(money(gain.value), (k, gain.value * periods), bbox=box, **text)
        ticks = [f"{p.setting * unit:.4g}{' (now)' if p.setting == now else ''}" for p in points]
        axes.set_xticks(range(len(points)), ticks)
        axes.margins(0.14, 0.33)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_xlabel(title)
    grid[0].set_ylabel(f"earned {span}")
    figure.legend(drawn.values(), drawn.keys(), loc="outside upper center", ncols=2)
    return figure
