"""Running a recipe of examples/ in the two ways that its docstring offers."""

import json
import re
import runpy
import sys
from pathlib import Path

import type_mating as tm

import helpers

STEPS = 5000


def printed_gaps(name, capsys, monkeypatch):
    """The exact gaps that the script prints, on its default problem, paper-11."""
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(helpers.ROOT / "examples" / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    with capsys.disabled():
        print(f"\n{name}: {printed.splitlines()[-1]}")
    return [float(gap) for gap in re.findall(r"gap (\S+)% \(exact\)", printed)]


def gap_of_mating_on_arrival():
    return tm.evaluate("paper-11", "mate-on-arrival").gap_percent


def swept(cli, name):
    """The stored result of a short run in a sweep, on an assembly, so not the script's model."""
    tm.save_problem(tm.load_problem("kits-5").replace(capacity=4), "kits.toml")
    entry = f"mine={helpers.ROOT / 'examples' / name}.py:train"
    flags = f"--steps {STEPS} --seeds 1 --workers 1 --out sweep".split()
    cli("benchmark", "kits.toml", "--policy", entry, *flags)
    (path,) = Path("sweep/results").glob("*mine*.json")
    result = json.loads(path.read_text("utf-8"))
    assert (result["status"], result["exact"], result["track"]) == ("ok", True, "model-free")
    assert STEPS / 2 < result["steps_used"] <= STEPS
    assert not result["access"]["shared_arrivals"]
    assert result["start_gain"] is not None
    return result
