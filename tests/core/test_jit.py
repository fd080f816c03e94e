import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from type_mating.core import jit

CALLEE = "from type_mating.core.jit import kernel\n@kernel\ndef inner():\n    return {}\n"
CALLER = """from type_mating.core.jit import kernel
from callee import inner
@kernel
def outer():
    return inner()
print(outer(), sum(outer.compiled.stats.cache_hits.values()))
"""


def run(**variables):
    command = [sys.executable, "-B", "caller.py"]
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    return subprocess.check_output(command, text=True, env=environment).split()


def test_a_second_process_reuses_kernels_until_a_callee_is_edited():
    Path("caller.py").write_text(CALLER)
    Path("callee.py").write_text(CALLEE.format(1))
    assert [run(), run()] == [["1", "0"], ["1", "1"]]
    Path("callee.py").write_text(CALLEE.format(2))
    assert run() == ["2", "0"]


def test_kernels_run_where_no_cache_can_be_written():
    Path("caller.py").write_text(CALLER)
    Path("callee.py").write_text(CALLEE.format(1))
    Path("__pycache__").write_text("a file, so that no folder can be made here")
    blocked = str(Path("__pycache__").resolve())
    assert run(HOME=blocked, XDG_CACHE_HOME=blocked) == ["1", "0"]


def test_an_edit_two_imports_away_in_another_folder_is_seen():
    for folder in ("project/a", "project/b"):
        Path(folder).mkdir(parents=True)
    middle = CALLEE.format("SIZE").replace("@", "from ..b.sizes import SIZE\n@")
    Path("project/a/middle.py").write_text(middle)
    Path("project/outer.py").write_text(CALLER.replace("callee", "project.a.middle"))
    Path("caller.py").write_text("import project.outer")
    for size in ("1", "2"):
        Path("project/b/sizes.py").write_text(f"SIZE = {size}")
        assert [run(), run()] == [[size, "0"], [size, "1"]]


@pytest.mark.parametrize("files", ["*.nbc", "*.nbi"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_costs_one_compilation(files, kept):
    Path("caller.py").write_text(CALLER)
    Path("callee.py").write_text(CALLEE.format(1))
    run()
    for path in Path("__pycache__").glob(files):
        path.write_bytes(path.read_bytes()[:kept])
    assert [run(), run()] == [["1", "0"], ["1", "1"]]


@jit.inlined
def scrambled(bits):
    return np.uint64(np.uint64(bits) * np.uint64(0xBF58476D1CE4E5B9)) >> np.uint64(40)


def narrow_sums(counts, flags, out):
    for k in range(len(counts)):
        out[k] = counts[k] * 1000 + flags[k] + flags[k] + np.int64(scrambled(counts[k]))


def test_an_adaptive_kernel_compiles_only_once_the_work_warrants_it_and_gives_the_same(monkeypatch):
    monkeypatch.setattr(jit.Kernel, "_on_disk", False)
    kernel, counts = jit.adaptive()(narrow_sums), np.array([32767, -5, 0], np.int16)
    small, large = np.empty(3, np.int64), np.empty(300_000, np.int64)
    kernel(counts, counts > 0, small)
    assert "compiled" not in vars(kernel)
    many = np.tile(counts, 100_000)
    kernel(many, many > 0, large)
    assert kernel.compiled.signatures
    assert small.tolist() == large[:3].tolist()
    assert small[0] == 32_767_002 + (32767 * 0xBF58476D1CE4E5B9 % 2**64 >> 40)


def test_many_small_calls_add_up_to_a_compilation(monkeypatch):
    monkeypatch.setattr(jit.Kernel, "_on_disk", False)
    monkeypatch.setattr(jit, "ALLOWANCE", 0.01)
    kernel, counts = jit.adaptive()(narrow_sums), np.ones(3, np.int16)
    for _ in range(20_000):
        kernel(counts, counts > 0, np.empty(3, np.int64))
    assert kernel.compiled.signatures
