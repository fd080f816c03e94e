"""The package's interface as plain data. Each release left its own in `tests/stored`."""

import dataclasses
import importlib
import inspect
import pkgutil

import pytest
import typer

import helpers

PACKAGES = ["", ".envs", ".envs.wrappers", ".agents", ".benchmark", ".plant"]
_LOG = str(helpers.LINE / "synthetic-plates.csv")
_GAUGED = [str(helpers.LINE / f"synthetic-{side}.csv") for side in ("bores", "pins")]
_GAUGE = "--measurement diameter --clearance 0.02..0.04 --good 10 --cost-per-day 20 --capacity 2"
STORED = {
    "0.1.0": helpers.STORED,
    "0.2.0": helpers.STORED.with_name("v2"),
    "0.3.0": helpers.STORED.with_name("v3"),
}
# Run in this order, in a folder that holds `small.toml`, `queue.toml` and `bikes.toml`.
JSON_COMMANDS = {
    "problems": ["problems"],
    "one problem": ["problems", "small.toml"],
    "solve": ["solve", "small.toml"],
    "train": ["train", "small.toml", "dqn", "--steps", "2000", "--out", "run"],
    "compare": ["compare", "small.toml", "h1", "batch", "run", "--only"],
    "regret": ["regret", "small.toml", "h1"],
    "map": ["map", "small.toml"],
    "benchmark": ["benchmark", "small.toml", "-p", "h2", "--out", "sweep", "--workers", "1"],
    "report": ["report", "sweep"],
    "speed": ["speed", "sb3", "--quick", "--repeats", "1"],
    "fit": [
        "fit",
        _LOG,
        "--good",
        "10",
        "--holding-cost",
        "1",
        "--capacity",
        "4",
        "--out",
        "p.toml",
    ],
    "replay": ["replay", "p.toml", _LOG, "h2", "--only"],
    "advise": ["advise", "small.toml", "--left", "0=2,1=1", "--right", "1=1,2=2"],
    "bound": ["bound", "small.toml", "--method", "fluid"],
    "one queue": ["problems", "queue.toml"],
    "solve a queue": ["solve", "queue.toml"],
    "compare on a queue": ["compare", "queue.toml", "max-weight", "--only"],
    "regret on a queue": ["regret", "queue.toml", "max-weight"],
    "map of a queue": ["map", "queue.toml", "--out", "queue.png"],
    "advise a queue": ["advise", "queue.toml", "--left", "a=2", "--right", "x=1,z=2"],
    "fit readings": ["fit", *_GAUGED, *_GAUGE.split(), "--bins", "2", "--out", "pins.toml"],
    "study classes": ["fit", *_GAUGED, *_GAUGE.split(), "--bins", "2..3", "--plot", "bins.png"],
    "replay readings": ["replay", "pins.toml", *_GAUGED, "max-weight", "--only"],
    "advise on readings": ["advise", "pins.toml", "--left", "20.021,20.044", "--right", "19.990"],
    "sheet": ["report", "pins.toml"],
    "match": ["match", *_GAUGED, *_GAUGE.split()[:4]],
    "one assembly": ["problems", "bikes.toml"],
    "solve an assembly": ["solve", "bikes.toml"],
    "advise an assembly": ["advise", "bikes.toml", "--stock", "frame=2,wheel=3"],
}


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def members(kind):
    """The public fields, properties and methods that the package gives a class."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {field.name: None for field in fields}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("type_mating"):
            for name, value in vars(base).items():
                found[name] = parameters(value) if inspect.isfunction(value) else None
    return {name: found[name] for name in sorted(found) if name[0] != "_" or name == "__init__"}


def names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"type_mating{package}")
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                found |= {f"{path}.{key}": member for key, member in members(value).items()}
    return found


def commands():
    """Each command's arguments in order, and its flags."""
    from type_mating.cli import _application

    return {
        name: {
            "arguments": [p.required for p in command.params if p.param_type_name == "argument"],
            "flags": sorted(
                flag
                for p in command.params
                if p.param_type_name == "option"
                for flag in (*p.opts, *p.secondary_opts)
            ),
        }
        for name, command in typer.main.get_command(_application()).commands.items()
    }


def sb3_class(name):
    """The class that opens a stored zip file. One of ours that has moved is in no such file."""
    return pkgutil.resolve_name(
        name.replace("type_mating.agents.lanes:ManyLanes", "sb3_contrib:Maskable")
    )


def assert_holds(now, before):
    """All that a JSON value had is still there, though a dictionary may have gained keys."""
    if isinstance(before, dict) and before:
        for key in before:
            assert_holds(now[key], before[key])
    elif isinstance(before, list):
        for item, item_before in zip(now, before, strict=True):
            assert_holds(item, item_before)
    else:
        assert now == (pytest.approx(before, abs=1e-7) if isinstance(before, float) else before)


def keys(data, path=""):
    """The path of every key in a JSON value."""
    if isinstance(data, list):
        return {key for item in data for key in keys(item, f"{path}[]")}
    if isinstance(data, dict):
        return {
            k for key, item in data.items() for k in (f"{path}.{key}", *keys(item, f"{path}.{key}"))
        }
    return set()
