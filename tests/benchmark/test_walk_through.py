"""The commands of docs/benchmark.md, with the starter as their entry and a tiny budget."""

import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from type_mating.benchmark import compare, load_results

import helpers

PAGE = (helpers.ROOT / "docs" / "benchmark.md").read_text("utf-8")
FIRST_RUN, STUDY, HANDING_IN, _ = (
    [shlex.split(line)[1:] for line in block.replace("\\\n", "").splitlines()]
    for block in re.findall(r"^```sh\n(.*?)^```", PAGE, re.M | re.S)
)
TINY = ["--steps", 400, "--seeds", 1, "--workers", 1]


@pytest.fixture(autouse=True)
def _starter(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    shutil.copy(helpers.ROOT / "examples" / "plain_torch.py", "entry.py")


def test_the_starter_goes_from_the_ladders_to_their_report(cli):
    climb, report = FIRST_RUN
    scores = json.loads(cli(*climb, *TINY, "--json"))["ladders"]
    assert scores == {"mine": dict.fromkeys(["depth", "patience", "noise", "recall", "data"], 0)}
    printed = cli(*climb, *TINY)
    assert max(map(len, printed.splitlines())) <= 80
    assert re.search(r"mine +general( +0){5} +<-", printed)
    cli(*report)
    page = Path("runs/mine/report/index.html").read_text("utf-8")
    titles = re.findall(r"<h4>(.*)", page.replace(" (400 steps)", ""))
    assert titles[:4] == [
        "How high each policy climbs",
        "Rungs passed",
        "Rung by rung: depth",
        "Loss by action: mine on depth-1",
    ]
    assert {"Values against the true ones: mine", "Reported by mine"} <= set(titles)
    assert "published ppo-average" in page
    assert "published estimate" not in page  # which is of another class


def test_the_starter_learns_on_the_queue_model():
    (row,) = compare("queue2", ["entry.py:train"], steps=4000)
    assert (row["class"], row["steps_used"], row["illegal_rate"]) == ("general", 4000, 0)
    assert row["gain"] > row["start_gain"]


def test_the_study_runs(cli, monkeypatch):
    """One problem of each suite stands in for it."""
    tune, test, report = STUDY
    assert (tune[1], test[1]) == ("kits-tuning", "kits")
    cli("benchmark", "kits-5", *tune[2:], *TINY, "--no-curves")
    assert {run["seed"] for run in load_results("runs/tuning").runs} == {1000, None}
    cli("benchmark", "kits-5", *test[2:], *TINY, "--no-curves")
    monkeypatch.setattr("type_mating.cli.sweeps.write_summaries", lambda *_: Path("index.html"))
    rows = [line.split()[0] for line in cli(*report).splitlines()[4:6]]
    assert rows == ["Ours", "PPO"]


def test_a_result_is_checked_before_it_is_handed_in(cli):
    climb, check = HANDING_IN
    cli("benchmark", "data", *climb[2:], *TINY, "--no-curves")
    assert "1 of 1 run agree" in cli(*(word for word in check if word != "--for-leaderboard"))
    cli(*check, code=1)  # the budget is not the suite's
