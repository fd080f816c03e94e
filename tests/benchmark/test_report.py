import csv
import html.parser
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import type_mating as tm
from type_mating.benchmark import leaderboard, load_results, write_report
from type_mating.benchmark.statistics import by_problem, cells_of
from type_mating.benchmark.store import Job, Plan, write_plan, write_result
from type_mating.envs.files import problem_to_dict

import helpers

NASTY = "=<b>$x_1$ & 50% #|\\input{a}</b>"


def made_up(gains, **more):
    """A sweep of problems with an optimum of 10, from gains by problem and policy."""
    problem = helpers.CORNERS["equal values"]  # mating on arrival earns 5
    runs = {Job(*key, seed): gain for key, own in gains.items() for seed, gain in enumerate(own)}
    problems = {job.problem: problem_to_dict(problem.replace(name=job.problem)) for job in runs}
    plan = Plan(
        "custom", {"steps": 1}, problems, {job.policy: {} for job in runs}, list(runs), [NASTY]
    )
    write_plan("sweep", plan)
    for job, gain in runs.items():
        outcome = {"status": "failed", "error": NASTY}
        if not isinstance(gain, str):
            outcome = {"status": "ok", "gain": np.mean(gain), "exact": np.ndim(gain) == 0} | more
            outcome |= {"bound": {"value": 10, "method": "optimum"}}
            outcome |= {"lane_gains": list(gain)} if np.ndim(gain) else {}
        if not isinstance(gain, str) or gain == "failed":
            write_result("sweep", plan, job, outcome)
    return load_results("sweep")


def test_aggregates_by_hand():
    gains = {("a", "x"): [9.9, 9.8, 9.7, 9.6], ("b", "x"): [9.5, 9.4, 9.3, "failed"]}
    gains |= {("a", "h2"): [9], ("b", "h2"): [8], ("a", "y"): [10, "missing"], ("b", "y"): [10]}
    x, h2, y = leaderboard(made_up(gains))
    assert [x[key] for key in ("mean_gap", "iqm_gap", "worst_gap")] == pytest.approx(
        [9.75, 4.5, 50]
    )
    assert (x["mean_score"], x["worst_score"], x["over_h2"]) == pytest.approx((0.805, 0, 5.25))
    assert x["mean_gap_low"] < x["mean_gap"] < x["mean_gap_high"]
    assert (h2["mean_gap"], h2["mean_gap_low"]) == (15, None)
    assert (x["failed"], y["missing"], y["policy"]) == (1, 1, "y")


def test_the_bootstrap_is_stratified_and_has_the_right_width():
    spread = 9 + np.random.default_rng(0).normal(0, 0.1, 100)
    row = leaderboard(made_up({("a", "x"): spread, ("b", "x"): [6.0] * 3}))[0]
    width = 2 * 1.96 * (10 * spread.std() / 10) / 2
    assert row["mean_gap_high"] - row["mean_gap_low"] == pytest.approx(width, rel=0.1)


def test_simulated_differences_are_paired():
    luck, own = np.random.default_rng(0).normal(0, [[1], [0.01]], (2, 128))
    results = made_up({("a", "x"): [8.05 + luck + own], ("a", "h2"): [8 + luck]})
    row = by_problem(results, cells_of(results))[0]
    assert row["gain_high"] - row["gain_low"] > 0.25
    assert 0.045 < row["gain_over_h2_low"] < row["gain_over_h2_high"] < 0.055


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_users_names_stay_text():
    more = {"curve": [[1, 9, 10, True]], "map": ["0 0 0"] * 3}
    made_up(
        {(NASTY, NASTY): [9, "failed"], (NASTY, "h2"): [8], (NASTY, "_lost"): ["failed"]}, **more
    )
    page = Page(write_report("sweep"))
    assert "b" not in page.tags
    assert NASTY in page.text
    assert "1 failed" in page.text
    folder = Path("sweep/report")
    assert (
        next(csv.DictReader((folder / "runs.csv").read_text().splitlines()))["policy"]
        == f"'{NASTY}"
    )
    latex = r"=\textless{}b\textgreater{}\$x\_1\$ \& 50\% \#\textbar{}\textbackslash{}input\{a\}"
    assert latex in (folder / "tables.tex").read_text()
    assert r"=\<b\>\$x\_1\$ \& 50% \#\|\\input{a}" in (folder / "tables.md").read_text()
    with pytest.raises(tm.InputError, match="--force"):
        write_report("sweep")


def test_the_report_on_published_results_is_whole_and_self_contained():
    for name in ("quick", "panel"):
        shutil.copytree(helpers.ROOT / "runs/published" / name, Path("sweeps", name))
    page = Page(write_report("sweeps", "report"))
    for title in (
        "Leaderboard",
        "Gaps by problem",
        "profiles",
        "curves",
        "maps",
        "Tables 1 and 2",
        "Figure 3",
    ):
        assert title in page.text
    assert all(link.startswith(("data:", "#")) for link in page.links)
    sweeps = json.loads(Path("report/report.json").read_text())["sweeps"]
    assert [sweep["suite"] for sweep in sweeps] == ["panel-v1", "quick-v1"]


def test_damaged_results_are_refused():
    made_up({("a", "h2"): [9]})
    path = next(Path("sweep/results").iterdir())
    original, expected = path.read_bytes(), load_results("sweep").runs
    path.write_bytes(original.replace(b'"gain": 9', b'"gain": 8'))
    with pytest.raises(tm.InputError, match=r"edited.*delete it"):
        load_results("sweep")
    path.write_bytes(original.replace(b'"format_version": 1', b'"format_version": 2'))
    with pytest.raises(tm.InputError, match="upgrade"):
        load_results("sweep")

    @settings(max_examples=200)
    @given(helpers.mutated(original))
    def reads_the_same_or_refuses(data):
        path.write_bytes(data)
        try:
            runs = load_results("sweep").runs
        except tm.InputError:
            return
        assert runs == expected

    reads_the_same_or_refuses()
