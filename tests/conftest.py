import gc
import os
import sys
import tempfile

for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"
# No test touches the user's cache of fitted rules. Workers and subprocesses inherit this one.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="type-mating-")
    os.environ["TYPE_MATING_CACHE_DIR"] = _CACHE.name

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Importing torch and compiling kernels make millions of objects, which each collection would visit.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True)
def _own_folder_and_budget(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TYPE_MATING_MEMORY_GIB", "4")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    yield
    sys.modules.pop("entry", None)  # several tests each import a file of that name


@pytest.fixture
def cli(capsys):
    """Run a command in this process; give its output, or its message if it exits with 2."""
    from type_mating.cli import main

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == code, printed.err
        return printed.err if code else printed.out

    return run
