"""What to mate or build, scrap and hold, from the parts at hand."""

from __future__ import annotations

import collections
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast, overload

import numpy as np

from type_mating.baselines.registry import best_rule
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, unknown, whole_number
from type_mating.core.storage import PathLike
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem
from type_mating.envs.tabular.model import TabularModel
from type_mating.evaluation.resolving import find_contender

from .ledger import NOBODY
from .line.decider import Decider, GaugedRacks, MatingPlan, TypeRule, rule_for
from .line.problem import Line, best_baseline, make_policy, number_of, side_types
from .line.record import Record, stored_record
from .measured.classes import Gauge
from .measured.rules import FITTED, ReadingRule
from .reading.intake import Reading, read_shelves
from .reading.layout import SIDES, LogFormat
from .reading.log import Log, Part
from .reading.numbers import rounded

# The parts of one side: counts by type name, or measured parts in a list or a file.
AtHand = Mapping[str, int] | Sequence[Reading | Part] | Floats | PathLike

_MOST_PARTS = 20_000  # in all, since the policy is asked once for each step


@dataclass(frozen=True)
class Advice:
    """What to do with the parts at hand.

    Attributes:
        match: by type, the pairs of equal types to mate.
        mate: each other pair of types to mate: the left type, the right type, and how many.
        hold_left, hold_right, scrap_left, scrap_right: parts by type.
        revenue: what the matches, matings and scrap earn.
        remarks: where the rule alone did not settle it, and what was done.
        parts: for measured parts, the left and the right reading of each pair to mate, on the
            first measurement. The types above are then their classes.
        mated, scrapped, held: for measured parts, each one by name.
        clearances, grades: of each pair in `mated`: one for each measurement, and the size of the
            third part to use with it. There are no grades on a line without one.
        policy: its name, if it has one.
    """

    match: dict[str, int]
    mate: tuple[tuple[str, str, int], ...]
    hold_left: dict[str, int]
    hold_right: dict[str, int]
    revenue: float
    remarks: tuple[str, ...]
    scrap_left: dict[str, int] = field(default_factory=dict)
    scrap_right: dict[str, int] = field(default_factory=dict)
    parts: tuple[tuple[float, float], ...] = ()
    mated: tuple[tuple[Part, Part], ...] = ()
    scrapped: tuple[Part, ...] = ()
    held: tuple[Part, ...] = ()
    clearances: tuple[tuple[float, ...], ...] = ()
    grades: tuple[float, ...] = ()
    policy: str = ""


@dataclass(frozen=True)
class BuildAdvice:
    """What to do with an assembly's parts.

    Attributes:
        build: how many to build of each recipe, which is named by its parts.
        scrap, hold: parts by kind.
        revenue: what the building and the scrap earn.
        remarks: where the policy alone did not settle it, and what was done.
        policy: its name, if it has one.
    """

    build: dict[str, int]
    scrap: dict[str, int]
    hold: dict[str, int]
    revenue: float
    remarks: tuple[str, ...]
    policy: str = ""


@overload
def advise(
    problem: ProblemLike,
    left: AtHand,
    right: AtHand,
    policy: Any = None,
    *,
    newest: str | None = None,
    layout: LogFormat | None = None,
    seed: int | None = None,
    steps: int | None = None,
) -> Advice: ...
@overload
def advise(
    problem: ProblemLike,
    left: Mapping[str, int],
    *,
    policy: Any = None,
    regime: int | None = None,
    seed: int | None = None,
    steps: int | None = None,
) -> BuildAdvice: ...
def advise(
    problem: ProblemLike,
    left: AtHand,
    right: AtHand | None = None,
    policy: Any = None,
    *,
    newest: str | None = None,
    layout: LogFormat | None = None,
    regime: int | None = None,
    seed: int | None = None,
    steps: int | None = None,
) -> Advice | BuildAdvice:
    """Say what a policy does with the parts at hand, asking it again until it waits.

    Args:
        problem: for measured parts, the file that `fit` wrote.
        left, right: the parts of each side, whose totals may differ. Give counts by type name;
            or measured parts, from the oldest to the newest, as a file or a list of readings or of
            `Part`s. For an assembly, give `left` alone: the counts by kind.
        policy: a policy or a name, as for `evaluate`, or a rule on readings. By default `fitted`
            for measured parts; and else the optimal policy, or `lookahead` if the problem is too
            large to solve. Where matching equal types at once may lose money, the default matches
            them only when that is best.
        newest: "left" or "right": the side of the measured part that came last. It matters only if
            each side has a new part, and then the left one is taken first by default.
        layout: how to read the files, where that differs from the fitted log.
        regime: of an assembly whose regime is seen, the present one, from 0.
        seed, steps: for a learner, which is trained on the spot.

    Returns:
        An `Advice`; for an assembly, a `BuildAdvice`.

    Raises:
        InputError: for an unknown type, a reading far from the fitted ones, or an unclear file.

    Example:
        >>> problem = tm.Problem([[10, 4], [4, 10]], [0.5, 0.5], [0.5, 0.5], 0.1, 5, ["S", "L"])
        >>> advice = advise(problem, {"S": 2}, {"S": 1, "L": 1})
        >>> advice.match, advice.hold_left, advice.hold_right
        ({'S': 1}, {'S': 1}, {'L': 1})
    """
    found = load_problem(problem)
    if not all(side_types(found)):
        return _for_assembly(found, left, right, policy, regime, seed, steps)
    if right is None or regime is not None:
        raise InputError(f"{found.name} has two sides and no regime; give --left and --right.")
    record = stored_record(problem)
    if not isinstance(left, Mapping) and not isinstance(right, Mapping):
        if newest not in (None, *SIDES):
            raise unknown("--newest", newest, SIDES)
        shelves = [_shelf(record, side, parts, layout) for side, parts in enumerate((left, right))]
        rule = rule_for(record, policy, seed, steps)
        name = str(policy or FITTED).lower() if isinstance(rule, ReadingRule) else rule.name
        return replace(_for_parts(record, shelves, rule, newest, bool(policy)), policy=name)
    if record.by_readings_alone:
        raise InputError(
            f"{found.name} has no classes, so give each part's readings, and not counts. For "
            "classes, fit it with --bins."
        )
    lefts, rights = _counts(record, 0, left, layout), _counts(record, 1, right, layout)
    policy = best_baseline(record.problem) if policy is None else policy
    rule = rule_for(record, policy, seed, steps)
    if isinstance(rule, ReadingRule):
        raise InputError(f"{policy} decides by readings; give readings in place of counts.")
    return _for_counts(record, lefts, rights, rule)


def _by_type(
    record: Record, pairs: Ints, scrap: Ints, held: Ints, revenue: float, remarks: Iterable[str]
) -> Advice:
    """The advice to mate `pairs` (m, n), and to `scrap` and hold so many (m + n,) of each kind."""
    lefts, rights = side_types(record.problem)
    m, matching = len(lefts), lefts == rights and record.gauge is None
    mated = [(t, u) for t, u in np.argwhere(pairs) if t != u or not matching]
    return Advice(
        match=_by_name(lefts, pairs.diagonal()) if matching else {},
        mate=tuple((lefts[t], rights[u], int(pairs[t, u])) for t, u in mated),
        hold_left=_by_name(lefts, held[:m]),
        hold_right=_by_name(rights, held[m:]),
        revenue=revenue,
        remarks=tuple(remarks),
        scrap_left=_by_name(lefts, scrap[:m]),
        scrap_right=_by_name(rights, scrap[m:]),
    )


def _by_name(names: Sequence[str], counts: Ints) -> dict[str, int]:
    return {name: int(count) for name, count in zip(names, counts, strict=True) if count}


def _for_counts(record: Record, left: Ints, right: Ints, rule: TypeRule) -> Advice:
    line, plan = record.problem, rule.plan(left, right)
    scrap_value = _drop_losing_pairs(line, plan)
    held = np.append(left - plan.pairs.sum(axis=1), right - plan.pairs.sum(axis=0)) - plan.scrap
    for side, given, kept in zip(SIDES, (left, right), np.split(held, [len(left)]), strict=True):
        if kept.sum() > line.capacity:
            plan.remarks.append(
                f"The {given.sum():,} {side} parts exceed the capacity of {line.capacity}, "
                f"and {kept.sum():,} are still held. The policy does not reckon with so many: "
                "raise the capacity if you have the room, or else scrap some."
            )
    revenue = float(np.nansum(plan.pairs * line.values)) + scrap_value
    advice = _by_type(record, plan.pairs, plan.scrap, held, revenue, plan.remarks)
    return replace(advice, policy=rule.name)


def _drop_losing_pairs(problem: Line, plan: MatingPlan) -> float:
    """Take out of a plan the pairs that earn less than their scrap. Give what all scrap earns."""
    values, (names, _) = problem.values, side_types(problem)
    if not isinstance(problem, QueueProblem):  # the user must decide what becomes of them
        losing = plan.pairs * ((values < 0) & (np.diag(values).min() > 0))
        for t, u in np.argwhere(losing):
            plan.remarks.append(
                f"To make room, the policy would mate {losing[t, u]} x left {names[t]} with right "
                f"{names[u]}, at a loss of {-values[t, u]:,.10g} each. They are held instead. "
                "Scrapping is the way out: to have it weighed, fit with --model queue and --scrap."
            )
        plan.pairs[:] -= losing
        return 0.0
    both = problem.scrap[: len(values), None] + problem.scrap[len(values) :]
    losing = plan.pairs * (np.isnan(values) | ((values < both) & (values > both).any()))
    plan.pairs[:] -= losing
    plan.scrap[:] += np.concatenate([losing.sum(axis=1), losing.sum(axis=0)])
    return float(plan.scrap @ problem.scrap)


def _counts(record: Record, side: int, given: AtHand, layout: LogFormat | None) -> Ints:
    names = side_types(record.problem)[side]
    if not isinstance(given, Mapping):
        readings = _shelf(record, side, given, layout).usable_readings()[side]
        classes = cast(Gauge, record.gauge).classes(side, readings[:, 0])
        return np.bincount(classes, minlength=len(names))
    counts = np.zeros(len(names), np.int64)
    for name, count in given.items():
        counts[number_of(name, names)] += whole_number(f"{SIDES[side]} {name}", count, 0, 10**9)
    return counts


def _shelf(record: Record, side: int, given: Any, layout: LogFormat | None) -> Log:
    """A side's measured parts. A wild reading is refused, unless its part has a fault anyway."""
    if not (gauge := record.gauge):
        raise InputError(
            f"{SIDES[side]} is {given!r}; give counts by type name. Readings need the file that "
            "fit wrote from a log of readings."
        )
    sides, layout = [[], given] if side else [given], record.layout_of_a_rack(side, given, layout)
    shelf = read_shelves(sides, layout, units=record.expected_units, ordered=True)
    try:
        if record.measured:
            record.measured.check(side, shelf.usable_readings()[side])
        else:
            gauge.check(side, shelf.usable().marks)
    except InputError as error:
        if isinstance(given, str | os.PathLike):
            raise InputError(f"{given}: {error}") from None
        raise InputError(f"{error} Readings with a decimal comma need spaces between.") from None
    return shelf


def _for_parts(
    record: Record,
    shelves: Sequence[Log],
    rule: ReadingRule | TypeRule,
    newest: str | None,
    one_by_one: bool,
) -> Advice:
    problem, gauge = cast(QueueProblem, record.problem), cast(Gauge, record.gauge)
    left, right = (shelf.usable_readings()[side] for side, shelf in enumerate(shelves))
    sides, readings = np.repeat([0, 1], [len(left), len(right)]), np.vstack([left, right])
    if isinstance(rule, ReadingRule):
        last = None if newest is None else SIDES.index(newest)
        fates, remarks = rule.decide_at_hand(left, right, last, one_by_one)
    else:
        racks = GaugedRacks(rule, gauge, record.measured, sides, readings)
        fates, remarks = racks.decide(waiting=len(sides)), racks.remarks
    remarks = [*remarks, *(line for shelf in shelves for line in _accounted(shelf))]
    m, n = problem.values.shape
    classes = np.append(gauge.classes(0, left[:, 0]), gauge.classes(1, right[:, 0]))
    kinds, pairs = classes + m * sides, fates.pairs
    pairs = pairs[np.lexsort(classes[pairs].T[::-1])]  # by their classes
    scrapped, held = np.flatnonzero(fates.scrapped), np.flatnonzero(fates.left_at == NOBODY)
    by_class = np.zeros((m, n), np.int64)
    np.add.at(by_class, tuple(classes[pairs.T]), 1)
    scrap, hold = (np.bincount(kinds[each], minlength=m + n) for each in (scrapped, held))
    windows, (lefts, rights) = (record.measured or gauge).windows, readings[pairs.T]
    earned = windows.worth(lefts, rights, gauge.good, gauge.salvage).sum()
    revenue = float(earned + sum(problem.scrap[kinds[scrapped]]))
    parts = [part for shelf in shelves for part in shelf.usable().parts()]
    return replace(
        _by_type(record, by_class, scrap, hold, revenue, remarks),
        parts=tuple((parts[j].readings[0], parts[k].readings[0]) for j, k in pairs),
        mated=tuple((parts[j], parts[k]) for j, k in pairs),
        scrapped=tuple(parts[k] for k in scrapped),
        held=tuple(parts[k] for k in held),
        clearances=tuple(tuple(map(rounded, each)) for each in windows.clearances(lefts, rights)),
        grades=tuple(windows.grade(lefts, rights).tolist()) if windows.grades else (),
    )


def _accounted(shelf: Log) -> Iterator[str]:
    """What became of a file's rows, and each part that cannot be used."""
    for account in shelf.accounts:
        yield f"Read {account.summary()} ({account.file})."
        yield from (f"Ignored {line}." for line in account.reasons())
    unused = shelf.take(shelf.faulty)
    for part, fault in zip(unused.parts(), cast(Any, unused.faults), strict=True):
        yield f"Set aside {part.side} {part.serial}: {fault}."


def _for_assembly(
    problem: BaseProblem,
    stock: Any,
    other: object,
    policy: Any,
    regime: int | None,
    *training: int | None,
) -> BuildAdvice:
    """Ask a policy until it waits, and bring in any parts beyond the stores' room one by one."""
    model = problem.model
    if not isinstance(model, TabularModel):
        raise InputError(f"{problem.name} has no parts to advise on; use compare or solve.")
    mechanics, kinds = model.mechanics, list(model.kinds)
    if other is not None or not isinstance(stock, Mapping):
        raise InputError(
            f"{problem.name} has no left and right side; give its parts by kind, as in "
            f"--stock {kinds[0]}=2,{kinds[-1]}=1."
        )
    outside = np.zeros(len(kinds), np.int64)
    for name, count in stock.items():
        outside[number_of(name, kinds, "kind")] += whole_number(str(name), count, 0, _MOST_PARTS)
    if outside.sum() > _MOST_PARTS:
        raise InputError(f"Give at most {_MOST_PARTS:,} parts in all, not {outside.sum():,}.")
    state, remarks = _empty_state(problem, model, regime), []
    policy, name = best_rule(problem) if policy is None else policy, ""
    if isinstance(policy, str):
        policy = find_contender(policy)
        name = policy.name
    decider = Decider(problem, make_policy(problem, policy, *training))
    if (np.bincount(mechanics.store, outside) > mechanics.capacities).any():
        remarks.append("Parts beyond a store's capacity are taken as arriving one by one.")
    *steps, (_, last) = decider.until_it_waits(state, lambda held: _bring_in(model, held, outside))
    counts, done = last[: len(kinds)], collections.Counter(action for action, _ in steps)
    scrapped, build = np.zeros(len(kinds), np.int64), collections.Counter[str]()
    for action, count in sorted(done.items()):
        if (words := model.describe(action)).startswith("scrap "):
            scrapped += count * mechanics.takes[action].astype(np.int64)
        else:
            build[words.removeprefix("build ")] += count
    scrap, hold = _by_name(kinds, scrapped), _by_name(kinds, counts)
    revenue = float(sum(model.revenues[action] * count for action, count in done.items()))
    return BuildAdvice(dict(build), scrap, hold, revenue, tuple(remarks), name)


def _empty_state(problem: BaseProblem, model: TabularModel, regime: int | None) -> Ints:
    """(D,): no stock, in the regime."""
    states = model.starts[0]
    if len(states) == 1 or model.mechanics.hidden:
        if regime is not None:
            raise InputError(f"{problem.name} has no regime that is seen; leave out --regime.")
        return np.asarray(states[0])
    if regime is None:
        raise InputError(f"Say which regime holds now, with --regime 0 to {len(states) - 1}.")
    return np.asarray(states[whole_number("--regime", regime, 0, len(states) - 1)])


def _bring_in(model: TabularModel, held: Ints, outside: Ints) -> Ints:
    """A state with its stores filled from `outside`, and one part more, as an arrival would be.

    The kind with most parts outside goes first, so that the stores keep the mix.
    """
    store, state = model.mechanics.store, held.copy()
    counts = state[: len(outside)]
    room = model.mechanics.capacities - np.bincount(store, counts).astype(np.int64)
    while outside.any():
        fitting = outside * (room[store] > 0)
        if not fitting.any() and room.min() < 0:
            break
        kind = int((fitting if fitting.any() else outside).argmax())
        counts[kind], outside[kind] = counts[kind] + 1, outside[kind] - 1
        room[store[kind]] -= 1
    return state
