"""The manual's code and the examples run."""

import json
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import type_mating as tm

import helpers

PAGES = [helpers.ROOT / "README.md", *sorted((helpers.ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def pages_with(language):
    pages = [p for p in PAGES if blocks(p, language) and p.name != "trainers.md"]  # tests/trainers
    return pytest.mark.parametrize("page", pages, ids=lambda p: p.name)


@pytest.fixture(autouse=True)
def _examples(monkeypatch):
    shutil.copytree(helpers.ROOT / "examples", "examples")
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for path in Path("examples").glob("*.py"):
        sys.modules.pop(path.stem, None)


@pages_with("python")
def test_python_runs(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


@pages_with("toml")
def test_problem_files_load(page):
    for block in blocks(page, "toml"):
        Path("shown.toml").write_text(block, "utf-8")
        assert min(tm.load_problem("shown.toml").values.shape) > 1


@pytest.mark.parametrize("page", ["your-line.md"])
def test_the_walk_through_prints_what_it_shows(cli, page):
    sessions = "".join(blocks(helpers.ROOT / "docs" / page, "console")).split("$ type-mating ")[1:]
    assert len(sessions) >= 5
    for session in sessions:
        command, *shown = session.replace("\\\n", "").splitlines()
        printed = " ".join(cli(*shlex.split(command)).split())
        for line in shown:
            # What is learned depends on the processor in its last digits, and so do gaps to it.
            if not re.search("lookahead|fitted|±" if "fitted" in session else "lookahead", line):
                assert " ".join(line.split()) in printed


@pytest.mark.parametrize(
    "page",
    [*PAGES, helpers.ROOT / "runs/published/README.md", helpers.ROOT / "CHANGELOG.md"],
    ids=str,
)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https://)([^)#]+)[^)]*\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    ("entry", "steps", "least"),
    [("by_hand.py:least_loss", 1, 0.85), ("plain_torch.py:train", 300_000, 0.8)],
)
def test_example_entries(cli, entry, steps, least):
    arguments = [
        f"examples/{entry}",
        "--only",
        "--capacity",
        10,
        "--steps",
        steps,
        "--seed",
        1000,
        "--json",
    ]
    (row,) = json.loads(cli("compare", "paper-11", *arguments))["policies"]
    assert (row["exact"], row["over_budget"]) == (True, False)
    assert row["score"] > least


@pytest.mark.parametrize("name", ["ppo", "maskable_ppo", "dqn"])
def test_the_stock_sb3_examples_spend_their_budget_and_are_scored_as_they_play(name):
    """So short a training learns nothing that a score could show."""
    problem = helpers.small().replace(capacity=3)
    task = tm.Task(problem, 1000, 2500)
    model = runpy.run_path("examples/stock_sb3.py")[name](task)

    def by_hand(n):
        masks = {"action_masks": tm.action_masks(problem, n)} if "mask" in name else {}
        return model.predict(n, deterministic=True, **masks)[0]

    assert (task.steps_used, task.track, model._n_updates > 0) == (2048, "model-free", True)
    assert [point.steps for point in task.curve] == [512, 1024, 1536, 2048]
    assert task.curve[-1].gain == pytest.approx(helpers.dense_gain(problem, by_hand))


def test_the_notebook_runs_from_the_environment_to_a_report():
    notebook = nbformat.read("examples/tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=".")
    shown = [
        output.data
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        if "data" in output
    ]
    assert any("image/png" in data for data in shown)
    assert shown[-1]["text/plain"].startswith("(True, ")
    assert "tabular passes" in Path("runs/tour/report/index.html").read_text("utf-8")


def test_example_scripts(monkeypatch):
    for script, argument in (("animate.py", "film.gif"), ("line/generate.py", "logs")):
        monkeypatch.setattr(sys, "argv", [script, argument])
        runpy.run_path(f"examples/{script}")
    assert Path("film.gif").read_bytes().startswith(b"GIF")
    assert {p.name for p in Path("logs").iterdir()} == {p.name for p in helpers.LINE.glob("*.csv")}


def test_the_answer_to_the_paper_draws_the_figures_that_its_page_gives(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "matching.png"])
    runpy.run_path("examples/matching_at_once.py")
    assert Path("matching.png").read_bytes().startswith(b"\x89PNG")
    _, best, matching, batch, *_, size = capsys.readouterr().out.splitlines()[-1].split()
    page = " ".join((helpers.ROOT / "docs" / "environments.md").read_text("utf-8").split())
    assert f"{matching} against an optimum of {best}" in page
    assert f"{size} pairs, it earns {batch[:-1]}" in page
