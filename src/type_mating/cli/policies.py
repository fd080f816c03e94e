"""`train`, `compare`, `regret` and `map`: policies on one problem."""

from __future__ import annotations

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import type_mating as tm
from type_mating.baselines.bounds.upper import Bound, upper_bound
from type_mating.baselines.registry import AGENTS, baselines_for, best_rule, reference_rule
from type_mating.benchmark import comparison
from type_mating.benchmark.report.maps import plot_maps
from type_mating.benchmark.variants import EVERY, parse_settings
from type_mating.benchmark.wording import BOUNDS, access_legend, access_text, floor_name, method_of
from type_mating.core.drawing import check_format
from type_mating.core.errors import InputError
from type_mating.core.text import fixed, money_decimals, one_line
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import load_problem
from type_mating.envs.problems.catalog import DEFAULT_PROBLEM
from type_mating.evaluation.maps import axes_of
from type_mating.evaluation.resolving import find_contender, find_contenders, make, running
from type_mating.evaluation.task import CLASSES
from type_mating.plant.line.problem import number_of

from . import options
from .output import if_interrupted, print_json, print_table

_KEPT = [name for name, agent in AGENTS.items() if agent.entry is None]  # those with weights


def train(
    name: options.ProblemName = DEFAULT_PROBLEM,
    algorithm: Annotated[str, typer.Argument(help=f"One of {', '.join(_KEPT)}.")] = "ppo",
    out: Annotated[
        Path | None, typer.Option(help="The run folder; runs/PROBLEM-ALGORITHM-SEED by default.")
    ] = None,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a setting, as hidden=[64,64]."),
    ] = None,
    curve_points: Annotated[int, typer.Option(help="Evaluations for the learning curve.")] = 8,
    tensorboard: Annotated[Path | None, typer.Option(help="A folder for TensorBoard logs.")] = None,
    memory_gib: options.MemoryGib = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Train an agent, score its final policy, and save it as a run folder.

    Example: type-mating train paper-11 dqn --out runs/mine
    """
    problem, changes = load_problem(name), parse_settings(settings or [])
    if labels := changes.keys() - {EVERY, algorithm}:
        raise InputError(f"--set is for {labels.pop()}, but the agent is {algorithm}.")
    out = out or Path("runs", f"{Path(problem.name).name}-{algorithm}-{seed}")
    with if_interrupted(f"The training did not finish, and {out} was not written."):
        from type_mating import agents

        run = agents.train(
            problem,
            algorithm,
            seed=seed,
            steps=steps,
            out=out,
            force=force,
            settings=changes.get(EVERY, {}) | changes.get(algorithm, {}),
            curve_points=curve_points,
            tensorboard=tensorboard,
        )
    results, known = run.results, AGENTS[run.algorithm].knowledge
    if as_json:
        about = {"problem": problem.name, "algorithm": algorithm, "track": run.track, "seed": seed}
        return print_json(
            about
            | {"class": known, "out": str(out)}
            | results
            | {"curve": list(map(asdict, run.curve))}
        )
    decimals = money_decimals(problem.value_scale)
    print(f"{algorithm} ({known}), seed {seed}, on {problem}\n")
    against = "optimum" if results["bound"]["method"] == "optimum" else "bound"
    rows = []
    for point in run.curve:
        method = "exact" if point.exact else "simulated"
        if point is run.curve[-1]:  # the final evaluation, which has an interval
            method = method_of(results, decimals)
        gain, gap = fixed(point.gain, decimals), fixed(point.gap_percent, 3, "%")
        rows.append([f"{point.steps:,}", gain, gap, method])
    print_table(["steps", "gain", f"gap to {against}", "method"], rows, "rrrl")
    print(f"\nTrained in {results['training_seconds']:.0f} s, and saved in {out}")
    return None


_PERIODS_HELP = "Periods to simulate, where a gain cannot be exact; by default 4 million."


def compare(
    name: options.ProblemName = DEFAULT_PROBLEM,
    policies: options.Policies = None,
    only: options.Only = False,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    periods: Annotated[int | None, typer.Option(help=_PERIODS_HELP)] = None,
    no_mask: options.NoMask = False,
    capacity: options.Capacity = None,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
) -> None:
    """Rank the baselines, and any policies of yours, on one problem.

    Example: type-mating compare paper-11 runs/mine
    """
    comparison.problem_to_compare(name)
    problem = options.problem_at(name, capacity)
    names = options.named_policies(policies, only, baselines_for(problem))
    with if_interrupted("Nothing was saved."):
        rows = comparison.compare(
            problem, names, seed=seed, steps=steps, periods=periods, mask=not no_mask
        )
        twin = comparison.on_paced_twin(problem, periods)
    bound = Bound(**rows[0]["bound"]) if rows else upper_bound(problem)
    fluid = problem.model.fluid_bound
    if as_json:
        summary = {"problem": problem.name, "bound": vars(bound), "fluid_bound": fluid}
        return print_json(summary | {"policies": rows, "paced_twin": twin})
    decimals = money_decimals(problem.value_scale)
    print(f"{one_line(str(problem))}\n")
    _print_rows(rows, bound, floor_name(problem).removeprefix("mate-on-"), decimals)
    held = "parts" if problem.mechanics.kind == "tabular" else "pairs"
    notes = [f"Gain is reward per period, stock is mean {held} held, and intervals are 95%."]
    if not bound.exact and bound.method != "fluid":
        about = BOUNDS.get(bound.method, "")
        notes.append(f"Gaps are from the {bound.label}, {bound.value:.{decimals}f}. {about}")
    notes.append(f"No rule of any kind passes the fluid bound, {fluid:.{decimals}f}.")
    if any(row["excess_cost_percent"] is not None for row in rows):
        notes[-1] += (
            " A cost is that less a gain; excess is how far a cost is above that of the "
            f"{bound.label}."
        )
    if _has_learners(rows):
        notes.append(f"Policies are ranked within their class. {access_legend(rows)}")
    if masked := [row["policy"] for row in rows if row["masked"]]:
        notes.append(f"Scored with a mask of the legal actions: {', '.join(masked)}.")
    for row in rows:
        if (start := row.get("start_gain")) is not None:
            notes.append(f"{row['policy']} had a gain of {start:.{decimals}f} at step 0.")
    for key, least, text in (
        ("illegal_rate", 5e-4, "Share of steps with an illegal action"),
        ("capacity_rate", 0.01, "Share of steps in which the capacity forces an action"),
    ):
        if shares := [f"{row['policy']} {row[key]:.1%}" for row in rows if row[key] >= least]:
            notes.append(f"{text}: {', '.join(shares)}.")
    if twin:
        notes.append(_about_twin(twin, bound, decimals))
    return print("", *(textwrap.fill(one_line(note), 80) for note in notes if note), sep="\n")


def _has_learners(rows: list[dict[str, Any]]) -> bool:
    return any("track" in row for row in rows)


def _print_rows(rows: list[dict[str, Any]], bound: Bound, floor: str, decimals: int) -> None:
    if _has_learners(rows):
        rows = sorted(rows, key=lambda row: CLASSES.index(row["class"]))

    def column(key: str, *form: Any) -> list[str]:
        return [fixed(row[key], *form) for row in rows]

    mixed = len({row["steps"] for row in rows if "steps" in row}) > 1
    columns = {
        "policy": [_label(row, mixed) for row in rows],
        **({"class": list(map(access_text, rows))} if _has_learners(rows) else {}),
        "gain": column("gain", decimals),
        f"gap to {'optimum' if bound.exact else 'bound'}": column("gap_percent", 3, "%"),
        "excess": column("excess_cost_percent", 1, "%"),
        "stock": column("mean_stock", 2),
        f"vs {floor}": column("improvement_percent", 1, "%", "+"),
        "method": [method_of(row, decimals) for row in rows],
    }
    for title, key in (("excess", "excess_cost_percent"), (f"vs {floor}", "improvement_percent")):
        if all(row[key] is None for row in rows):
            del columns[title]
    align = "".join("l" if title in ("policy", "class", "method") else "r" for title in columns)
    print_table(list(columns), zip(*columns.values(), strict=True), align)


def _label(row: dict[str, Any], with_steps: bool) -> str:
    details = [f"{key} {row[key]}" for key in ("level", "size") if row.get(key, 1) > 1]
    details += [f"{row['steps']:,} steps"] if with_steps and "steps" in row else []
    details += ["over budget"] if row.get("over_budget") else []
    return str(row["policy"]) + (f" ({', '.join(details)})" if details else "")


def _about_twin(twin: dict[str, Any], bound: Bound, decimals: int) -> str:
    more = twin["gain"] - bound.value
    return (
        "These rules all match equal types at once, which may not be best for these values. On "
        f"the paced twin, which need not, {twin['policy']} earns {twin['gain']:.{decimals}f} "
        f"({method_of(twin, decimals)}): {abs(more):.{decimals}f} "
        f"{'more' if more >= 0 else 'less'} than the {bound.label} here. A problem file with "
        'model = "queue" and timing = "paced" gives that line; so does tm.as_queue.'
    )


def regret(
    name: options.ProblemName,
    policy: Annotated[str, typer.Argument(help=options.POLICY_HELP)],
    top: Annotated[int, typer.Option(help="How many decisions to show.")] = 10,
    solution: Annotated[
        Path | None,
        typer.Option(help="A folder that solve --out made, to use in place of solving."),
    ] = None,
    no_mask: options.NoMask = False,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    capacity: options.Capacity = None,
    memory_gib: options.MemoryGib = None,
    as_json: options.AsJson = False,
) -> None:
    """Show the actions and the states in which a policy loses against the optimum.

    Example: type-mating regret paper-11 h2
    """
    problem, contender = options.problem_at(name, capacity), find_contender(policy)
    if solution is not None:
        tm.load_solution(solution, problem)
    tm.solve(problem)  # so that a problem with no optimum is refused before any training
    with running(contender):
        made = make(contender, problem, seed, steps)
        result = tm.regret(problem, made.source, top, mask=not no_mask)
    if as_json:
        return print_json({"problem": problem.name, "policy": contender.name} | asdict(result))
    decimals = money_decimals(problem.value_scale)
    print(
        f"{contender.name} on {problem.name} loses {fixed(result.total, decimals + 2)} a period "
        f"(exact), in {result.count:,} decisions."
    )
    if result.count:
        _print_actions(problem, result, decimals)
    if result.mistakes:
        _print_mistakes(problem, result, decimals)
    return None


def _print_actions(problem: BaseProblem, result: tm.Regret, decimals: int) -> None:
    print("\nHow often each action is taken in a period, and what the difference costs:\n")
    rows = [
        [
            tm.describe_action(problem, row.action),
            fixed(row.frequency, 4),
            fixed(row.optimal_frequency, 4),
            fixed(row.shortfall, decimals),
            f"{row.loss / result.total:.1%}",
        ]
        for row in result.actions
        if max(row.frequency, row.optimal_frequency or 0) >= 5e-5 or row.loss >= 5e-4 * result.total
    ]
    if result.holding is None:
        print_table(["action", "it", "of the loss"], [[*row[:2], row[-1]] for row in rows], "lrr")
        print("\nThe optimal policy reaches too many states to say how often it takes each.")
        return
    between = "holding and matches" if isinstance(problem, tm.Problem) else "holding"
    rows.append([between, "", "", fixed(result.holding, decimals), ""])
    print_table(["action", "it", "optimal", "earns less by", "of the loss"], rows, "lrrrr")


def _print_mistakes(problem: BaseProblem, result: tm.Regret, decimals: int) -> None:
    form = "is left minus right parts of the types" if isinstance(problem, tm.Problem) else "lists"
    print(f"\nThe costliest decisions. A state {form} {', '.join(problem.model.entries)}.\n")
    rows = [
        [
            list(mistake.state),
            tm.describe_action(problem, mistake.action),
            tm.describe_action(problem, mistake.optimal_action),
            f"{mistake.frequency:.3%}",
            fixed(mistake.advantage, decimals),
            f"{mistake.loss / result.total:.1%}",
        ]
        for mistake in result.mistakes
    ]
    header = ["state", "it did", "optimal", "of periods", "gave up", "of the loss"]
    print_table(header, rows, "lllrrr")


def draw_map(
    name: options.ProblemName = DEFAULT_PROBLEM,
    policies: options.Policies = None,
    out: Annotated[Path, typer.Option(help="The picture: a .png, .svg or .pdf file.")] = Path(
        "map.png"
    ),
    only: options.Only = False,
    types: Annotated[
        str | None,
        typer.Option(help="The types or kinds on the two axes, and any that balances them: A,B,C."),
    ] = None,
    others: Annotated[
        str, typer.Option("--fixed", help="Other types' counts (left minus right), as D=-2.")
    ] = "",
    reach: Annotated[
        int | None, typer.Option(help="The largest count shown; 12, or past the largest recipe.")
    ] = None,
    regime: Annotated[
        int | None, typer.Option(help="The regime, in an assembly that shows one.")
    ] = None,
    no_mask: options.NoMask = False,
    seed: options.Seed = 0,
    steps: options.Steps = None,
    capacity: options.Capacity = None,
    memory_gib: options.MemoryGib = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Draw what the optimal policy, H2 (or max-weight) and any policies of yours do.

    An assembly is drawn on the slice where the last policy loses most, unless you choose one.

    Example: type-mating map paper-11 runs/mine --types 0,1,2 --out map.png
    """
    problem = options.problem_at(name, capacity)
    options.check_outputs([out], force)
    check_format(out)
    axes = None if types is None else [_axis(problem, t) for t in options.listed(types) or ()]
    counts = {_axis(problem, t): n for t, n in options.assignments("--fixed", others).items()}
    usual = [reference_rule(problem)]
    if not problem.mechanics.hidden:  # else the best policy has memory, and so no map
        usual.insert(0, best_rule(problem))
    prepared = []
    for contender in find_contenders(options.named_policies(policies, only, usual)):
        with running(contender):
            prepared.append((contender, make(contender, problem, seed, steps).source))
    plane: dict[str, Any] = {"types": axes, "fixed": counts, "regime": regime}
    maps = {}
    for contender, policy in reversed(prepared):  # the last one chooses the slice for all
        with running(contender):
            shown = maps[contender.name] = tm.policy_map(
                problem, policy, reach=reach, mask=not no_mask, **plane
            )
        plane = {"types": shown.types, "fixed": shown.fixed, "regime": shown.regime}
    maps = dict(reversed(maps.items()))
    plot_maps(maps, out, force=force)
    if as_json:
        print_json({"out": str(out), "maps": {key: m.actions.tolist() for key, m in maps.items()}})
    else:
        print(f"Wrote {out}")


def _axis(problem: BaseProblem, given: str) -> int:
    """A type of a map by its name, whatever its letter case."""
    names = [axis.name.removeprefix("kind ") for axis in axes_of(problem)]
    return number_of(given.removeprefix("kind "), names)  # as unnamed kinds are labelled
