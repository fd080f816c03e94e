"""Settings of an entry or an agent, and the variants that lists of their values make."""

from __future__ import annotations

import ast
import dataclasses
import inspect
import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from type_mating.core.errors import InputError, unknown
from type_mating.evaluation.resolving import Contender

# By a policy's label, the values of its settings.
Settings = Mapping[str, Mapping[str, Any]]

EVERY = "*"  # the label that stands for every learner
_MOST_VARIANTS = 1000
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def parse_settings(texts: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The settings of `--set LABEL:NAME=VALUE` options. Commas make a list."""
    settings: dict[str, dict[str, Any]] = {}
    for text in texts:
        found = re.fullmatch(r"(?:(.*?):)??\s*([^\W\d][\w-]*)\s*=\s*(\S.*?)\s*", text, re.DOTALL)
        if not found:
            raise InputError(f"--set is {text!r}; write LABEL:NAME=VALUE, as in ppo:lanes=256.")
        given, name = settings.setdefault(found[1] or EVERY, {}), found[2].replace("-", "_")
        if name in given:
            raise InputError(f"--set gives {name} twice; for a grid write {name}=A,B.")
        given[name] = _parse_value(found[3])
    return settings


def _parse_value(text: str) -> Any:
    def value(node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return _WORDS.get(node.id.lower(), node.id)
        if isinstance(node, ast.List | ast.Tuple):
            return [value(item) for item in node.elts]
        return ast.literal_eval(node)

    try:
        values = value(ast.parse(f"[{text}\n]", mode="eval").body) if "#" not in text else None
    except (SyntaxError, ValueError, TypeError, RecursionError):
        values = None
    values = values or [item.strip() for item in text.split(",")]
    return values[0] if len(values) == 1 else values


def settings_text(settings: Mapping[str, Any]) -> str:
    """Settings as `--set` takes them."""
    return " ".join(
        f"{name}={value if isinstance(value, str) else json.dumps(value, separators=(',', ':'))}"
        for name, value in settings.items()
    )


def with_settings(contenders: Sequence[Contender], settings: Settings) -> list[Contender]:
    """The contenders with their settings; one for each point of a grid."""
    names = [contender.name for contender in contenders]
    for label in settings.keys() - {*names, EVERY}:
        raise unknown("policy to set", label, names)
    if EVERY in settings and not any(contender.learns for contender in contenders):
        raise InputError("Settings are for entries and agents, and none is named.")
    variants = []
    for contender in contenders:
        shared = settings.get(EVERY, {}) if contender.learns else {}
        given = {**shared, **settings.get(contender.name, {})}
        variants += _variants(contender, given) if given else [contender]
    return variants


def _variants(contender: Contender, given: Mapping[str, Any]) -> list[Contender]:
    if not contender.learns:
        raise InputError(f"{contender.name} has no settings; only entries and agents do.")
    defaults = _defaults(contender)
    grid = {name: _choices(name, value, defaults.get(name)) for name, value in given.items()}
    if (count := math.prod(map(len, grid.values()))) > _MOST_VARIANTS:
        raise InputError(
            f"{contender.name} has {count:,} variants; the most is {_MOST_VARIANTS:,}."
        )
    variants = []
    for values in itertools.product(*grid.values()):
        chosen = dict(zip(grid, values, strict=True))
        # If the user gave a label, only the settings that vary are added to it.
        named = {k: v for k, v in chosen.items() if len(grid[k]) > 1 or not contender.labelled}
        name = f"{contender.name} {settings_text(named)}" if named else contender.name
        variants.append(dataclasses.replace(contender, name=name, settings=chosen))
    return variants


def _choices(name: str, value: Any, default: Any) -> list[Any]:
    """A list is a grid, unless it is flat and the setting's default is a list too."""
    try:
        plain = json.loads(json.dumps(value, allow_nan=False, default=lambda v: v.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"The setting {name} is {value!r}; give finite numbers, text, true or false, or lists."
        ) from None
    choices = plain if isinstance(plain, list) and not isinstance(value, tuple) else [plain]
    if isinstance(default, list | tuple) and not any(isinstance(c, list) for c in choices):
        return [plain]
    if not choices:
        raise InputError(f"The setting {name} has an empty list of values.")
    if isinstance(default, bool) and any(isinstance(choice, str) for choice in choices):
        raise InputError(f"The setting {name} is {value!r}; give true or false.")
    return choices


def _defaults(contender: Contender) -> dict[str, Any]:
    if contender.has_run_folder:
        from type_mating.agents.settings import settings_for

        return dataclasses.asdict(settings_for(contender.source))
    return {
        name: parameter.default
        for name, parameter in _parameters(contender).items()
        if parameter.default is not parameter.empty
    }


def _parameters(contender: Contender) -> dict[str, inspect.Parameter]:
    """An entry's parameters after the task."""
    rest = list(inspect.signature(contender.entry()).parameters.values())[1:]
    return {each.name: each for each in rest if each.kind is not each.VAR_POSITIONAL}


def check_settings(contender: Contender) -> None:
    """Refuse settings that a learner does not take, and an entry that lacks one."""
    if contender.has_run_folder:
        from type_mating.agents.settings import settings_for

        settings_for(contender.source, contender.settings)
    elif contender.learns:
        parameters = _parameters(contender)
        named = {name: p for name, p in parameters.items() if p.kind is not p.VAR_KEYWORD}
        if named == parameters:
            for name in contender.settings.keys() - named:
                error = unknown(f"setting of {contender.name}:", name, named or ["none"])
                raise InputError(f"{error} An entry takes its settings as keyword arguments.")
        for name, each in named.items():
            if each.default is each.empty and name not in contender.settings:
                raise InputError(f"{contender.name} needs a value for {name}; give it with --set.")


def as_default(contender: Contender) -> list[str]:
    """The settings that were given, but are what they would be anyway."""
    defaults = _defaults(contender) if contender.settings else {}
    return [
        name
        for name, value in contender.settings.items()
        if name in defaults and repr(value) == repr(_as_list(defaults[name]))
    ]


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
