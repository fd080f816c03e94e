"""A run as plain data, with all that a worker needs, so that no disk need be shared."""

from __future__ import annotations

import base64
import contextlib
import inspect
import sys
import traceback
import warnings
from pathlib import Path
from typing import Any, TypedDict, cast

from type_mating.baselines.exact.budget import DEFAULT_GIB
from type_mating.baselines.registry import revision_of
from type_mating.core.errors import Notice
from type_mating.core.storage import checksum
from type_mating.envs.interface.problem import PROBLEM_CLASSES, BaseProblem
from type_mating.envs.problems import problem_from_dict
from type_mating.evaluation.resolving import Contender

from ..one_run import score
from ..store import PolicyRecord, RunKey, RunResult, SweepPlan
from ..variants import as_default
from .user_code import imported_by, local_sources, pack, unpack, watch_reading

# They are slow to import, so a worker imports them once for all its runs.
_TORCH_LIBRARIES = {"torch", "stable_baselines3", "sb3_contrib"}
_MOST_NOTICES = 20


class RunSpec(TypedDict, total=False):
    """All that a worker needs for a run."""

    contender: dict[str, Any]  # the fields of a `Contender`, but for the next three
    root: str
    files: dict[str, str]  # its local sources or its run folder, in base 64
    function: dict[str, Any] | None  # a callable, packed
    imports: list[str]  # libraries to import before the clock starts
    problem: dict[str, Any]
    models: dict[str, dict[str, Any]]  # the user's own classes of problem, packed
    solution: str  # the folder of a large problem's solution, or nothing
    memory_gib: float
    time_limit: float | None
    arguments: dict[str, Any]  # those of `score`
    out: str


def packaged(contender: Contender) -> tuple[PolicyRecord, RunSpec]:
    """A contender as a plan describes it, and the part of a run's spec that carries its files."""
    files: dict[str, bytes] = {}
    packed = pack(contender.function) if contender.function else None
    libraries = (
        {"type_mating.agents"} if contender.has_run_folder or contender.kind == "run" else set()
    )
    if contender.kind == "entry":
        modules = packed.modules if packed else {contender.source.rpartition(":")[0]}
        files = local_sources(contender.root, sorted(modules))
        libraries = _TORCH_LIBRARIES & {name.split(".")[0] for name in modules | imported_by(files)}
    elif contender.kind == "run":
        files = {p.name: p.read_bytes() for p in contender.root.iterdir() if p.is_file()}
    encoded = {name: base64.b64encode(content).decode() for name, content in files.items()}

    fingerprint = checksum(encoded) if files else revision_of(contender.source)
    if packed:
        fingerprint = checksum([packed.fingerprint, encoded])
    elif contender.kind == "entry" and not files:  # an installed one
        with contextlib.suppress(OSError, TypeError):
            fingerprint = checksum(inspect.getsource(inspect.getmodule(contender.entry())))  # type: ignore[arg-type]
    identity = {"kind": contender.kind, "source": contender.source}
    description = PolicyRecord(
        kind=contender.kind, source=contender.source, fingerprint=fingerprint
    )
    if contender.settings:
        description["settings"] = contender.settings
        description["as_default"] = sorted(as_default(contender))
    content: RunSpec = {
        "contender": identity | {"name": contender.name, "settings": contender.settings},
        "root": str(contender.root.resolve()),
        "files": encoded,
        "function": packed.content if packed else None,
        "imports": ["torch._dynamo", *sorted(libraries)] if libraries else [],
    }
    return description, content


def spec_for(plan: SweepPlan, job: RunKey, content: RunSpec, **more: bool) -> RunSpec:
    """The spec for a job, with `more` arguments of `score`."""
    settings, problem = plan.settings_of(job.problem), plan.problems[job.problem]
    if plan.ladders and plan.policies[job.policy]["kind"] == "entry":
        problem = problem | {"name": "unnamed"}  # an entry is not told which ladder it is on
    arguments = plan.simulation_of(job) | {"seed": job.seed or 0, "with_policy": True}
    arguments |= {"steps": settings["steps"], "curves": settings["curves"]}
    memory = settings.get("memory_gib", DEFAULT_GIB)
    return content | RunSpec(problem=problem, memory_gib=memory, arguments=arguments | more)


def problem_of(spec: RunSpec) -> BaseProblem:
    """A run's problem. A class that the user defined comes with the spec."""
    for kind, content in spec["models"].items():
        PROBLEM_CLASSES[kind] = unpack(content)
    return problem_from_dict(spec["problem"])


def failure(error: str) -> RunResult:
    """The result of a run that failed."""
    return {"status": "failed", "error": error}


def carry_out(spec: RunSpec, scratch: Path) -> RunResult:
    """Do a run, in a process that serves no other if the run is an entry's."""
    root, out = _sources(spec, scratch / "sources"), Path(spec["out"])
    is_entry = spec["contender"]["kind"] == "entry"
    known = [out, scratch, *(root / name for name in spec["files"])]
    read = watch_reading(root, known) if is_entry else dict
    notices: dict[str, None] = {}
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if not issubclass(category, Notice):
                show_other(message, category, *rest, **more)
            elif len(notices) < _MOST_NOTICES:
                notices[str(message)] = None

        warnings.simplefilter("always", Notice)
        warnings.showwarning = show
        try:
            function = None
            if spec["function"]:
                sys.path.insert(0, str(root))
                function = unpack(spec["function"])
            contender = Contender(**spec["contender"], root=root, function=function)
            problem = problem_of(spec)
            figures = score(contender, problem, out=out, **spec["arguments"])
            result = cast(RunResult, {"status": "ok"} | figures)
        except BaseException as error:
            result = failure("".join(traceback.format_exception_only(error)).strip()[:2000])
            result["traceback"] = traceback.format_exc()[-20_000:]
    if notices:
        result["notices"] = list(notices)
    if digests := read():
        result["read"] = digests
    return result


def _sources(spec: RunSpec, folder: Path) -> Path:
    """Where the spec's files are. The originals serve if unchanged: data may lie beside them."""
    files = {name: base64.b64decode(content) for name, content in spec["files"].items()}
    root = Path(spec["root"])
    if all((root / n).is_file() and (root / n).read_bytes() == c for n, c in files.items()):
        return root
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder
