"""A line's assessment as one printable page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from type_mating.core.drawing import COLOURS, new_figure, render_page, styled
from type_mating.core.figures import fixed, money_decimals
from type_mating.core.storage import PathLike, write_whole
from type_mating.envs.queue.problem import QueueProblem

from ..line.pace import in_words
from ..line.problem import better_twin, side_types
from ..measured.rules import BEST, RULES
from .assessment import Assessment, Variation
from .studies import draw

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
        "rule": BEST,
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

    if line.model.balanced:
        arrivals = "One left and one right part arrive in each period."
    else:
        arrivals = (
            "Parts arrive at random times, on average {left_rate:.4g} left and "
            "{right_rate:.4g} right in a period."
        ).format_map(line.to_dict())
    facts = [arrivals, *([f"A period is {in_words(1 / per_day)}."] if per_day else [])]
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
                drawn[labels[series]] = draw(axes, [*gains], [*gains.values()], series, periods)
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
