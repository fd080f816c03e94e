"""Each public name is documented, and the examples in docstrings give what they show."""

import dataclasses
import doctest
import functools
import importlib
import inspect
import shutil
import tomllib
import typing

import gymnasium as gym
import numpy as np
import pytest

import type_mating as tm

import helpers
import released

SETTINGS = tomllib.loads((helpers.ROOT / "pyproject.toml").read_text("utf-8"))
WITH_EXAMPLES = [
    ".".join([package, *path.relative_to(helpers.ROOT / folder).with_suffix("").parts])
    for package, folder in SETTINGS["tool"]["setuptools"]["package-dir"].items()
    for path in sorted((helpers.ROOT / folder).rglob("*.py"))
    if ">>> " in path.read_text("utf-8") and "jax" not in path.parts  # see tests/trainers
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples(name):
    shutil.copytree(helpers.ROOT / "examples", "examples")
    failed, attempted = doctest.testmod(
        importlib.import_module(name.removesuffix(".__init__")),
        verbose=False,
        extraglobs={"tm": tm, "gym": gym, "np": np},
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
    )
    assert attempted
    assert not failed


def is_documented(value):
    text = inspect.getdoc(value) or ""
    if typing.get_origin(value):  # an alias of a type, which can have no `__doc__`
        return True
    if dataclasses.is_dataclass(value):  # which is given its signature as a docstring
        return not text.startswith(f"{value.__name__}(")
    return bool(value.__doc__ if inspect.isclass(value) else text)


def undocumented(name, value):
    if not is_documented(value):
        yield name
    for member, content in vars(value).items() if inspect.isclass(value) else ():
        kinds = property | functools.cached_property | classmethod | staticmethod
        if member[0] != "_" and (inspect.isfunction(content) or isinstance(content, kinds)):
            yield from undocumented(f"{name}.{member}", getattr(value, member))


@pytest.mark.parametrize("package", released.PACKAGES)
def test_every_public_name_has_a_docstring(package):
    module = importlib.import_module(f"type_mating{package}")
    assert [n for name in module.__all__ for n in undocumented(name, getattr(module, name))] == []
