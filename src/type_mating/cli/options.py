"""Arguments and options that several commands share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

import type_mating as tm
from type_mating.core.errors import InputError
from type_mating.core.storage import check_writable, refuse_overwrite
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import load_problem

POLICY_HELP = (
    "A baseline, an agent to train now (ppo, dqn, ...), a run folder, SWEEP:LABEL or module:name."
)


def _set_budget(gib: float | None) -> None:
    if gib is not None:
        tm.set_memory_budget(gib)


ProblemName = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A named problem, or a TOML or JSON problem file.")
]
Policies = Annotated[list[str] | None, typer.Argument(metavar="[POLICY]...", help=POLICY_HELP)]
Only = Annotated[bool, typer.Option("--only", help="Leave out the baselines not named.")]
NoMask = Annotated[bool, typer.Option("--no-mask", help="Let a network choose illegal actions.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite what exists.")]
Seed = Annotated[int, typer.Option("--seed", help="The seed that learners train with.")]
Steps = Annotated[
    int | None,
    typer.Option("--steps", help="A learner's budget of steps; 1.5 million, or the ladder's."),
]
Capacity = Annotated[
    int | None,
    typer.Option(
        "--capacity", help="The most parts held on a side or in a store, in place of the problem's."
    ),
]
MemoryGib = Annotated[
    float | None,
    typer.Option("--memory-gib", callback=_set_budget, help="Memory for exact work; 4 by default."),
]


def problem_at(name: str, capacity: int | None) -> BaseProblem:
    """The problem, at another capacity if one is given."""
    problem = load_problem(name)
    return problem if capacity is None else problem.replace(capacity=capacity)


def named_policies(given: list[str] | None, only: bool, usual: Sequence[str]) -> list[str]:
    """The policies given, after the usual ones unless `only`."""
    if only and not given:
        raise InputError("--only needs at least one policy to be named.")
    return [*(() if only else usual), *(given or ())]


def check_outputs(
    outputs: Sequence[Path | None], force: bool, inputs: Sequence[Path | None] = ()
) -> None:
    """Raise before long work if its files could not be written. Even `force` spares the inputs."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice; give each file a name of its own.")
        taken.append(path.resolve())
        refuse_overwrite(path, force)
        check_writable(path.parent)


def listed(text: str | None) -> list[str] | None:
    """The items of a comma-separated option."""
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]


def assignments(option: str, text: str) -> dict[str, int]:
    """The counts of an option such as `small=3,large=1`. A name alone counts 1."""
    counts: dict[str, int] = {}
    for item in listed(text) or []:
        name, _, count = item.rpartition("=") if "=" in item else (item, "", "1")
        try:
            counts[name.strip()] = counts.get(name.strip(), 0) + int(count)
        except ValueError:
            raise InputError(
                f"{option} holds {item!r}; write TYPE=COUNT, with a whole number."
            ) from None
    return counts
