"""The package's interface as plain data. `tests/stored/v1/interface.json` is that of 0.1.0."""

import dataclasses
import importlib
import inspect

import typer

import helpers

PACKAGES = ["", ".envs", ".envs.wrappers", ".agents", ".benchmark", ".plant"]
_LOG = str(helpers.LINE / "synthetic-plates.csv")
# Run in this order, in a folder that holds `small.toml`.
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
}


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for name, own in inspect.signature(function).parameters.items()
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
                found |= {f"{path}.{key}": own for key, own in members(value).items()}
    return found


def commands():
    """Each command's arguments in order, and its flags."""
    from type_mating.cli import _app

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
        for name, command in typer.main.get_command(_app).commands.items()
    }


def keys(data, path=""):
    """The path of every key in a JSON value."""
    if isinstance(data, list):
        return {key for item in data for key in keys(item, f"{path}[]")}
    if isinstance(data, dict):
        return {
            k for key, item in data.items() for k in (f"{path}.{key}", *keys(item, f"{path}.{key}"))
        }
    return set()
