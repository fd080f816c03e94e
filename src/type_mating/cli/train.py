"""`train`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from type_mating.baselines.registry import AGENTS
from type_mating.benchmark.variants import EVERY, parse_settings
from type_mating.benchmark.wording import method_of
from type_mating.core.errors import InputError
from type_mating.core.figures import fixed, money_decimals
from type_mating.envs.problems.catalog import DEFAULT_PROBLEM
from type_mating.envs.problems.files import load_problem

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
