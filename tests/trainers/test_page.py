"""The manual's page and the docstring's example run, and the package loads no trainer itself."""

import doctest
import re
import subprocess
import sys

import type_mating.envs.jax

import helpers


def test_the_page_s_python_runs():
    page = (helpers.ROOT / "docs" / "trainers.md").read_text("utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert blocks
    exec(compile("\n".join(blocks), "trainers.md", "exec"), {})


def test_the_example_of_make():
    failed, attempted = doctest.testmod(type_mating.envs.jax, verbose=False)
    assert (failed, attempted > 0) == (0, True)


def test_importing_the_package_loads_no_trainer():
    trainers = {"jax", "flax", "gymnax", "rejax", "torch", "torchrl", "tianshou", "d3rlpy"}
    imports = "import sys, type_mating.cli, type_mating.benchmark, type_mating.envs.wrappers"
    code = f"{imports}; print({trainers} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
