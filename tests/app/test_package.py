import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import helpers

FOLDERS = ["core", "envs", "baselines", "evaluation", "agents", "plant", "benchmark"]


def python(code, *arguments, **more):
    return subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, **more
    )


def test_importing_loads_neither_torch_nor_matplotlib():
    code = "import sys, type_mating.cli; print({'torch', 'matplotlib'} & set(sys.modules))"
    assert python(code).stdout.strip() == "set()"


def test_without_torch_the_plant_works_and_training_says_what_to_install():
    code = """import sys, importlib.machinery as machinery
class WithoutTorch(machinery.PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        return None if name == "torch" else super().find_spec(name, *rest)
sys.meta_path[sys.meta_path.index(machinery.PathFinder)] = WithoutTorch
from type_mating.cli import main
main()"""
    fitted = python(
        code, "fit", helpers.LINE / "synthetic-plates.csv", "--good=10", "--holding-cost=1"
    )
    assert "1,200 with a part each" in fitted.stdout
    refused = python(code, "train")
    assert refused.returncode == 2
    assert refused.stderr.count("\n") == refused.stderr.count('pip install ".[agents]"') == 1


def test_the_wheel_holds_every_source_file_under_one_name_and_no_stored_policy():
    folders = {"src/type_mating": ""} | {folder: f"{folder}/" for folder in FOLDERS}
    Path("source").mkdir()
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(helpers.ROOT / name, "source")
    expected = set()
    for folder, place in folders.items():
        links = [path.name for path in (helpers.ROOT / folder).iterdir() if path.is_symlink()]
        copy = shutil.copytree(
            helpers.ROOT / folder,
            Path("source", folder),
            ignore=shutil.ignore_patterns("__pycache__", ".*", *links),
        )
        expected |= {
            f"type_mating/{place}{p.relative_to(copy).as_posix()}" for p in copy.rglob("*.*")
        }
    published = shutil.copytree(helpers.ROOT / "runs/published", "source/runs/published")
    weights = [f"*/files/*{agent}_0_*/*" for agent in ("ppo", "dqn", "afterstate")]
    for pattern in ("__init__.py", "*/sweep.json", "*/results/*", "*/bounds/*", *weights):
        names = (path.relative_to(published).as_posix() for path in Path(published).glob(pattern))
        expected |= {f"type_mating/published/{name}" for name in names}
    built = python("from setuptools import build_meta; build_meta.build_wheel('..')", cwd="source")
    assert built.returncode == 0, built.stderr
    (file,) = Path().glob("*.whl")
    assert file.stat().st_size < 15_000_000
    with zipfile.ZipFile(file) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
