import json
import re
import shlex
from pathlib import Path

import pytest

import type_mating as tm

import helpers

COMMANDS = ["problems", "solve", "compare", "train", "regret", "map"]
COMMANDS += ["benchmark", "report", "speed", "fit", "replay", "advise"]


@pytest.fixture(autouse=True)
def _small():
    tm.save_problem(helpers.small(), "small.toml")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_json(cli, command):
    text = cli(command, "--help")
    assert f"Example: type-mating {command}" in text
    assert "--json" in text


def test_problems(cli):
    listed = [row["name"] for row in json.loads(cli("problems", "--json"))]
    assert listed == tm.problem_names() + tm.problem_names("queue") + tm.problem_names("assembly")
    assert "paper-11 (default)" in cli("problems")
    assert "0.2200" in cli("problems", "paper-11", "--out", "mine.toml")
    assert tm.load_problem("mine.toml") == tm.load_problem("paper-11")


def test_solve(cli):
    assert json.loads(cli("solve", "--json"))["gain"] == pytest.approx(9.030936, abs=1e-6)
    tm.save_problem(helpers.tolerance([0.5, 0.5], [0.5, 0.5]), "two.toml")
    assert "mate left 1 with right 0 at a stock of 4" in cli("solve", "two.toml")
    cli("solve", "panel16-h0.1", "--thresholds", "h2.csv")
    assert len(Path("h2.csv").read_text().splitlines()) == 1 + 16 * 15


def test_compare_ranks_every_baseline_and_simulates_what_is_too_large(cli):
    rows = json.loads(cli("compare", "small.toml", "--json"))["policies"]
    assert [row["policy"] for row in rows[:2] + rows[-1:]] == [
        "optimal",
        "lookahead",
        "mate-on-arrival",
    ]
    assert {row["policy"] for row in rows if not row["exact"]} == {"batch"}
    text = cli("compare", "paper-11", "h2", "--only", "--memory-gib", "0.0001", "--periods", "1000")
    assert re.search(r"simulated (±|\[)", text)
    assert "gap to bound" in text


def test_a_run_folder_is_a_policy_everywhere(cli):
    trained = json.loads(
        cli(
            "train",
            "small.toml",
            "dqn-free",
            "--steps",
            2000,
            "--out",
            "run",
            "--set",
            "hidden=[8,8]",
            "--json",
        )
    )
    assert trained["class"] == "structured"
    assert re.search(r"run +structured \+A \+S", cli("compare", "small.toml", "run", "--only"))
    found = json.loads(cli("regret", "small.toml", "run", "--json"))
    assert found["total"] == pytest.approx(tm.solve("small.toml").gain - trained["gain"], abs=1e-6)
    assert list(json.loads(cli("map", "small.toml", "run", "--json"))["maps"]) == [
        "optimal",
        "h2",
        "run",
    ]
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    cli("benchmark", "small.toml", "-p", "mine=run", "--out", "sweep")
    rows = json.loads(cli("report", "sweep", "--json"))["sweeps"][0]["runs"]
    assert (rows[0]["policy"], rows[0]["gain"]) == ("mine", pytest.approx(trained["gain"]))
    assert "By the policy run" in cli(
        "advise", "small.toml", "--left", "0=2", "--right", "2=2", "-p", "run"
    )
    assert "4 types" in cli("compare", "paper-11", "run", "--only", code=2)


def test_an_interrupted_training_says_so(cli, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("type_mating.agents.training.learn", interrupt)
    assert "did not finish" in cli("train", "--out", "run", code=130)
    assert not Path("run").exists()


def test_the_holding_cost_may_be_by_the_day(cli):
    arguments = ["--good", 10, "--cost-per-day", 12, "--pairs-per-day", 480, "--json"]
    found = json.loads(cli("fit", helpers.LINE / "synthetic-plates.csv", *arguments))
    assert found["problem"]["holding_cost"] == 0.025


def test_speed_measures(cli):
    rows = json.loads(cli("speed", "step", "solve", "--quick", "--repeats", 1, "--json"))[
        "measurements"
    ]
    assert len(rows) == 11
    assert all(row["ratio"] or row["remark"].startswith("needs") for row in rows)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve paper-99", "Unknown problem"),
        ("solve absent.toml", "cannot read"),
        ("solve panel16-h0.1", "largest capacity that fits"),
        ("solve --matings all", "Unknown matings"),
        ("solve --capacity -1", "capacity is -1"),
        ("solve --thresholds small.toml", "--force"),
        ("solve small.toml --thresholds small.toml --force", "named twice"),
        ("problems small.toml --out small.toml --force", "named twice"),
        ("compare paper-11 small.toml", "FILE.py:NAME"),
        ("solve --memory-gib nan", "finite"),
        ("solve --no-such-flag", "No such option"),
        ("compare paper-11 .", "not a finished run"),
        ("compare --only", "at least one policy"),
        ("train paper-11 sac", "Unknown algorithm"),
        ("train --set lanes", "NAME=VALUE"),
        ("train --out small.toml/run", "Cannot write"),
        ("map small.toml --out map.bmp", "picture format"),
        ("map small.toml --types 0,0,1", "none repeated"),
        ("regret panel16-h0.1 h2", "too many"),
        ("benchmark papers", "Unknown suite"),
        ("report .", "holds no sweep"),
        ("speed walk", "Unknown group"),
        ("fit absent.csv --good 10 --holding-cost 1", "Cannot read"),
        ("fit log.csv --good 10", "--holding-cost"),
        ("fit log.csv --holding-cost 1", "--values"),
        ("advise small.toml", "--left"),
        ("advise small.toml --left tiny=1", "Unknown type"),
        ("advise small.toml --left 0=x", "TYPE=COUNT"),
        ("advise small.toml --left 0=-1", "whole number"),
    ],
)
def test_a_mistake_gets_one_message_and_exit_code_2(cli, command, cause):
    assert cause in cli(*shlex.split(command), code=2)
    assert [path.name for path in Path().iterdir()] == ["small.toml"]
