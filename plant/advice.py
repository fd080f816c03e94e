"""What to mate or build, scrap and hold, from the parts at hand."""

from __future__ import annotations

import collections
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast, overload

import numpy as np

from type_mating.baselines.registry import best_rule
from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, unknown, whole_number
from type_mating.core.storage import PathLike
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems.files import ProblemLike, load_problem
from type_mating.envs.queue.problem import QueueProblem
from type_mating.envs.tabular.model import TabularModel
from type_mating.evaluation.resolving import find_contender

from .ledger import NOBODY
from .line.arrivals import tidy
from .line.decider import Decider, GaugedRacks, Plan, TypeRule, rule_for
from .line.problem import Line, load_line, make_policy, number_of, side_types
from .line.record import Record, stored_record
from .measured.classes import Gauge
from .measured.rules import BEST, ReadingRule
from .measured.screening import by_side
from .reading.intake import Reading, read_shelves
from .reading.layout import SIDES, LogFormat
from .reading.log import Log, Part

# The parts of one side: counts by type name, or measured parts in a list or a file.
AtHand = Mapping[str, int] | Sequence[Reading | Part] | Floats | PathLike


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
        return advise_building(found, left, right, policy, regime, seed, steps)
    if right is None or regime is not None:
        raise InputError(f"{found.name} has two sides and no regime; give --left and --right.")
    line, record = load_line(found), stored_record(problem)
    if not isinstance(left, Mapping) and not isinstance(right, Mapping):
        if newest not in (None, *SIDES):
            raise unknown("--newest", newest, SIDES)
        shelves = [_shelf(record, side, parts, layout) for side, parts in enumerate((left, right))]
        rule = rule_for(line, record, policy, seed, steps)
        name = str(policy or BEST).lower() if isinstance(rule, ReadingRule) else rule.name
        return replace(_for_parts(line, record, shelves, rule, newest, bool(policy)), policy=name)
    if record.by_readings_alone:
        raise InputError(
            f"{found.name} has no classes, so give each part's readings, and not counts. For "
            "classes, fit it with --bins."
        )
    lefts, rights = (_counts(line, record, *side, layout) for side in enumerate((left, right)))
    rule = rule_for(line, record if policy else Record(), policy, seed, steps)
    if isinstance(rule, ReadingRule):
        raise InputError(f"{policy} decides by readings; give readings in place of counts.")
    return _for_counts(line, record, lefts, rights, rule)


def _for_counts(line: Line, record: Record, left: Ints, right: Ints, rule: TypeRule) -> Advice:
    names, plan = side_types(line), rule.plan(left, right)
    scrap_value = _spare_the_losses(line, plan)
    pairs, scrapped = plan.pairs, np.split(plan.scrap, [len(left)])
    held = left - pairs.sum(axis=1) - scrapped[0], right - pairs.sum(axis=0) - scrapped[1]

    def named(side: int, counts: Ints) -> dict[str, int]:
        return {name: int(count) for name, count in zip(names[side], counts, strict=True) if count}

    matching = names[0] == names[1] and record.gauge is None
    mated = [(t, u) for t, u in np.argwhere(pairs) if t != u or not matching]
    return Advice(
        match=named(0, pairs.diagonal()) if matching else {},
        mate=tuple((names[0][t], names[1][u], int(pairs[t, u])) for t, u in mated),
        hold_left=named(0, held[0]),
        hold_right=named(1, held[1]),
        revenue=float(np.nansum(pairs * line.values)) + scrap_value,
        remarks=(*plan.remarks, *_on_room(line, (left, right), held)),
        scrap_left=named(0, scrapped[0]),
        scrap_right=named(1, scrapped[1]),
        policy=rule.name,
    )


def _spare_the_losses(problem: Line, plan: Plan) -> float:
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


def _on_room(problem: Line, given: Sequence[Ints], held: Sequence[Ints]) -> Iterator[str]:
    for side, before, after in zip(SIDES, given, held, strict=True):
        if after.sum() > problem.capacity:
            yield (
                f"The {before.sum():,} {side} parts exceed the capacity of {problem.capacity}, "
                f"and {after.sum():,} are still held. The policy does not reckon with so many: "
                "raise the capacity if you have the room, or else scrap some."
            )


def _counts(line: Line, record: Record, side: int, given: AtHand, layout: LogFormat | None) -> Ints:
    names = side_types(line)[side]
    if not isinstance(given, Mapping):
        readings = by_side(_shelf(record, side, given, layout).sound())[side]
        classes = cast(Gauge, record.gauge).classes(side, readings[:, 0])
        return np.bincount(classes, minlength=len(names))
    counts = np.zeros(len(names), np.int64)
    for name, count in given.items():
        counts[number_of(name, names)] += whole_number(f"{SIDES[side]} {name}", count, 0, 10**9)
    return counts


def _shelf(record: Record, side: int, given: Any, layout: LogFormat | None) -> Log:
    """A side's measured parts. Those that can be used are none of them wild."""
    if not (gauge := record.gauge):
        raise InputError(
            f"{SIDES[side]} is {given!r}; give counts by type name. Readings need the file that "
            "fit wrote from a log of readings."
        )
    sides, layout = [[], given] if side else [given], record.layout_of_a_rack(side, given, layout)
    shelf = read_shelves(sides, layout, units=record.expected_units, ordered=True)
    try:
        if record.measured:
            record.measured.check(side, by_side(shelf.sound())[side])
        else:
            gauge.check(side, shelf.sound().marks)
    except InputError as error:
        if isinstance(given, str | os.PathLike):
            raise InputError(f"{given}: {error}") from None
        raise InputError(f"{error} Readings with a decimal comma need spaces between.") from None
    return shelf


def _for_parts(
    line: Line,
    record: Record,
    shelves: Sequence[Log],
    rule: ReadingRule | TypeRule,
    newest: str | None,
    chosen: bool,
) -> Advice:
    left, right = (by_side(shelf.sound())[side] for side, shelf in enumerate(shelves))
    problem, gauge = cast(QueueProblem, line), cast(Gauge, record.gauge)
    if isinstance(rule, ReadingRule):
        last = None if newest is None else SIDES.index(newest)
        fates, remarks = rule.decide_at_hand(left, right, last, chosen)
    else:
        sides = np.repeat([0, 1], [len(left), len(right)])
        racks = GaugedRacks(rule, gauge, record.measured, sides, np.vstack([left, right]))
        for part in range(len(sides)):
            racks.add(part)
        racks.settle(0)
        fates, remarks = racks.fates, racks.remarks
    parts, kinds = [part for shelf in shelves for part in shelf.sound().parts()], []
    for side, readings in enumerate((left, right)):
        classes = gauge.classes(side, readings[:, 0]).astype(np.int64)
        kinds += (classes + side * len(problem.left)).tolist()
    names = [*problem.left_types, *problem.right_types]
    pairs = sorted(fates.pairs.tolist(), key=lambda pair: (kinds[pair[0]], kinds[pair[1]]))
    scrapped, held = np.flatnonzero(fates.scrapped), np.flatnonzero(fates.left_at == NOBODY)

    def by_class(which: Ints, side: str) -> dict[str, int]:
        return collections.Counter(sorted(names[kinds[k]] for k in which if parts[k].side == side))

    windows = (record.measured or gauge).windows
    mated = np.vstack([left, right])[np.reshape(pairs, (-1, 2)).astype(np.int64).T]
    earned = windows.worth(mated[0], mated[1], gauge.good, gauge.salvage).sum()
    mate = collections.Counter((names[kinds[j]], names[kinds[k]]) for j, k in pairs)
    return Advice(
        match={},
        mate=tuple((*classes, count) for classes, count in mate.items()),
        hold_left=dict(by_class(held, "left")),
        hold_right=dict(by_class(held, "right")),
        revenue=float(earned + sum(problem.scrap[kinds[k]] for k in scrapped)),
        remarks=(*remarks, *(line for shelf in shelves for line in _accounted(shelf))),
        scrap_left=dict(by_class(scrapped, "left")),
        scrap_right=dict(by_class(scrapped, "right")),
        parts=tuple((parts[j].readings[0], parts[k].readings[0]) for j, k in pairs),
        mated=tuple((parts[j], parts[k]) for j, k in pairs),
        scrapped=tuple(parts[k] for k in scrapped),
        held=tuple(parts[k] for k in held),
        clearances=tuple(tuple(map(tidy, each)) for each in windows.clearances(*mated).tolist()),
        grades=tuple(windows.grade(*mated).tolist()) if windows.grades else (),
    )


def _accounted(shelf: Log) -> Iterator[str]:
    """What became of a file's rows, and each part that cannot be used."""
    for account in shelf.accounts:
        yield f"Read {account.summary()} ({account.file})."
        yield from (f"Ignored {line}." for line in account.reasons())
    unused = shelf.take(shelf.faulty)
    for part, fault in zip(unused.parts(), cast(Any, unused.faults), strict=True):
        yield f"Set aside {part.side} {part.serial}: {fault}."


_MOST_PARTS = 20_000  # in all, since the policy is asked once for each step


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


def advise_building(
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
    mechanics, kinds = model.mechanics, list(model.tables.kinds)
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
    scrap, hold = ({kinds[k]: int(n) for k, n in enumerate(of) if n} for of in (scrapped, counts))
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
