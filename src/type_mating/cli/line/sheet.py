"""`report`, when it is given a problem."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from type_mating import plant
from type_mating.core.errors import InputError
from type_mating.envs.problems.catalog import find_named
from type_mating.plant.measured.rules import BEST

from .. import options
from ..output import print_json


def is_problem(path: Path) -> bool:
    """Whether an argument names a problem, and not a folder."""
    named = path.suffix.lower() in (".toml", ".json") or find_named(str(path)) is not None
    return path.is_file() or (named and not path.is_dir())


def report_line(
    path: Path,
    out: Path | None,
    force: bool,
    as_json: bool,
    log: Sequence[Path] = (),
    after: str | None = None,
) -> None:
    """Write a line's sheet; by default beside its problem file."""
    out = out or (path.with_suffix(".html") if path.is_file() else Path(f"{path.name}.html"))
    if out.is_dir() or out.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--out is {out}, but a line's sheet is one HTML file; give a name such as sheet.html. "
            "For a PDF, print it from a browser."
        )
    if after is not None and not log:
        raise InputError("--after leaves out the start of a later log; give that with --log.")
    options.check_outputs([out], force, inputs=[path, *log])
    found = plant.assess(str(path), log, after=after)
    plant.write_sheet(found, out, force=force)
    if as_json:
        return print_json(found.to_dict())
    said = [f"Wrote {out}."]
    if found.outlook:
        expected = found.outlook.forecasts[BEST].assembled.value
        said.append(f"It recommends {BEST}, for a yield of {expected:.1%}.")
    if not found.record.by_readings_alone:
        verdict = "the simplest rule" if found.near else "though no rule on a card is"
        said.append(f"Its card is {found.chosen.rule}, {verdict} within 1% of the best.")
    return print(*said)
