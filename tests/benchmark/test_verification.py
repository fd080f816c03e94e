"""Stored policies: opening them by name, verifying a sweep from them, and handing it in."""

import dataclasses
import io
import json
import os
import pickle
import runpy
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating.benchmark import compare, leaderboard, load_results, run_benchmark, verify
from type_mating.benchmark.published import merged, published_folder
from type_mating.benchmark.store import (
    RunKey,
    read_plan,
    read_result,
    write_bound,
    write_plan,
    write_result,
)
from type_mating.benchmark.suites import departures
from type_mating.evaluation.stored import MOST_BYTES

import helpers

PROBLEM = helpers.small()
GREEDY, DRAWING, CLOCKED = (RunKey("small", name, 0) for name in ("greedy", "drawing", "clocked"))


def greedy(task):
    task.make_vec(10).step(np.zeros(10, int))
    return lambda n: 7 * (np.maximum(n, 0).sum(axis=1) >= 3 + task.seed)


def drawing(task):
    return lambda n: np.tile([0.7, 0.1, 0, 0, 0, 0, 0, 0.2], (len(n), 1))


def clocked(task):
    return tm.Recurrent(
        lambda n, time: (np.full(len(n), 7 * (time % 3 == 0)), time + 1), lambda _: 0
    )


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    policies = [greedy, drawing, clocked, "batch", "optimal"]
    results = run_benchmark(
        [PROBLEM], policies, seeds=2, steps=10, periods=5000, workers=1, out=out
    )
    assert {run["status"] for run in results.runs} == {"ok"}
    return out


@pytest.fixture
def sweep(original):
    return Path(shutil.copytree(original, "sweep"))


def result_of(sweep, job):
    return read_result(sweep, read_plan(sweep), job)


def forge(sweep, job, without=(), **changes):
    """Change a result, and redo its checksum."""
    result = {k: v for k, v in (result_of(sweep, job) | changes).items() if k not in without}
    write_result(sweep, read_plan(sweep), job, result)


def arrays_of(sweep, job):
    return dict(np.load(sweep / result_of(sweep, job)["policy_file"]))


def only_finding(sweep):
    (finding,) = verify(sweep).findings
    return finding


def test_any_entry_of_a_sweep_opens_by_name(sweep, cli):
    for job in (GREEDY, GREEDY._replace(seed=1), DRAWING, CLOCKED):
        (row,) = compare(PROBLEM, f"sweep:{job.policy}", seed=job.seed)
        stored = result_of(sweep, job)
        assert row["gain"] == pytest.approx(stored["gain"], abs=1e-12)
        assert (row["method"], row["class"]) == (stored["method"], stored["class"])
    truth = greedy(tm.Task(PROBLEM))
    assert tm.regret(PROBLEM, "sweep:greedy") == tm.regret(PROBLEM, truth)
    stored, whole = (tm.policy_map(PROBLEM, each).actions for each in ("sweep:greedy", truth))
    assert 0 < (stored >= 0).sum() < (whole >= 0).sum()
    assert (stored == whole)[stored >= 0].all()
    tm.save_problem(PROBLEM, "small.toml")
    assert "Wrote" in cli("map", "small.toml", "sweep:greedy", "sweep:drawing")


def test_a_stored_policy_is_refused_where_it_is_not_known(sweep):
    with pytest.raises(tm.InputError, match="no action for the state"):
        tm.values(PROBLEM, "sweep:greedy")
    for work in (tm.regret, tm.policy_map, lambda *given: tm.collect(*given, steps=10)):
        with pytest.raises(tm.InputError, match="only its play was kept"):
            work(PROBLEM, "sweep:clocked")
    with pytest.raises(tm.InputError, match="another problem"):
        tm.evaluate(PROBLEM.replace(holding_cost=1), "sweep:clocked")
    with pytest.raises(tm.InputError, match="Did you mean 'greedy'"):
        tm.regret(PROBLEM, "sweep:gredy")
    with pytest.raises(tm.InputError, match="with seeds 0, 1"):
        compare(PROBLEM, "sweep:greedy", seed=5)


def test_an_honest_sweep_agrees_and_is_told_what_that_cannot_prove(sweep, cli):
    printed = " ".join(cli("verify", sweep).split())
    assert "9 of 9 runs agree" in printed
    assert "cannot show how the policy was learned" in printed
    assert all(run["processor"] for run in load_results(sweep).runs)
    cli("verify", sweep, "--for-leaderboard", code=1)


def test_policies_with_hidden_regimes_and_on_tuning_seeds_agree():
    policies = ["random", "belief", lambda task: tm.baseline("belief", task.problem)]
    run_benchmark(["rush"], policies, seeds=1, first_seed=1000, periods=2000, workers=1, out="rush")
    assert (verify("rush").agreeing, verify("rush").ok) == (4, True)


@pytest.mark.parametrize("job", [GREEDY, DRAWING, CLOCKED, RunKey("small", "batch", None)], ids=str)
def test_each_forged_figure_is_found_though_the_checksum_is_redone(sweep, job):
    honest = result_of(sweep, job)
    keys = "gain low high floor gap_percent score excess_cost_percent"
    forgeries = {key: honest[key] + 1e-5 for key in keys.split()}
    forgeries |= {
        key: honest[key] + 1e-3 for key in ("mean_stock", "illegal_rate", "capacity_rate")
    }
    forgeries |= {"exact": not honest["exact"], "method": "bounded"}
    forgeries |= {"bound": honest["bound"] | {"value": honest["gain"]}}
    if "actions" in honest:
        forgeries |= {"actions": [row | {"loss": 0.0} for row in honest["actions"]]}
    if "lane_gains" in honest:
        forgeries |= {"lane_gains": [honest["gain"]] * 128}
    for key, value in forgeries.items():
        forge(sweep, job, **honest | {key: value})
        finding = only_finding(sweep)
        assert (finding.run, finding.verdict) == (job, "differs")
        assert key in finding.text


def test_the_command_names_each_run_that_differs_or_cannot_be_verified(sweep, capsys):
    from type_mating.cli import main

    better = result_of(sweep, RunKey("small", "optimal", None))
    forge(sweep, GREEDY, **{key: better[key] for key in better.keys() - {"policy_file"}})
    forge(sweep, DRAWING, without=["policy_file"], gain=better["gain"])
    (sweep / read_plan(sweep).result_name(CLOCKED)).unlink()
    for more in ([], ["--json"]):
        with pytest.raises(SystemExit, match="1"):
            main(["verify", "sweep", *more])
    text, _, data = capsys.readouterr().out.partition('{\n "ok"')
    for line in ("greedy, seed 0: differs", "drawing, seed 0: unverif", "clocked, seed 0: missing"):
        assert line in text
    assert len(json.loads('{"ok"' + data)["sweeps"][0]["findings"]) == 3


class _Runs:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def _declaring(shape):
    """An archive whose array claims a size that it does not have."""
    file, member = io.BytesIO(), io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(member, header)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("actions.npy", member.getvalue())
    return file.getvalue()


BAD_TABLES = {
    "no action for the state": lambda a: {k: v[1:] if v.ndim else v for k, v in a.items()},
    "from 0 to 7": lambda a: a | {"actions": a["actions"] + 8},
    "sum to 1": lambda a: a | {"probabilities": a["probabilities"] * 2},
    "above 0": lambda a: a | {"probabilities": a["probabilities"] * np.nan},
    "no state of small": lambda a: a | {"observations": a["observations"] + 30_000},
    "do not fit": lambda a: a | {"observations": a["observations"][:, :2]},
    "of another type": lambda a: a | {"actions": a["actions"] + 0.5},
    "upgrade type-mating": lambda a: a | {"format_version": 2},
    "allow_pickle": lambda a: a | {"actions": np.array([_Runs()])},
    "at most": lambda a: a | {"actions": np.broadcast_to(np.uint8(0), MOST_BYTES)},
    "too many arrays": lambda a: a | {"more": 1},
    "format_version None": lambda a: a | {"format_version": np.ones(10**6, int)},
    "not a zip": lambda a: pickle.dumps(_Runs()),
    "malformed": lambda a: _declaring((2**50,)),
}
BAD_PLAYS = {
    "ends early": lambda a: a | {"play": a["play"][:100]},
    "128 lanes": lambda a: a | {"play": a["play"][:, :5]},
    "other arrivals": lambda a: a | {"seed": 7},
    "gain is": lambda a: a | {"play": np.roll(a["play"], 1, axis=0)},
}


@pytest.mark.parametrize("cause", [*BAD_TABLES, *BAD_PLAYS])
def test_a_bad_policy_file_is_refused_and_nothing_in_it_runs(sweep, cause):
    job, name = GREEDY if cause in BAD_TABLES else CLOCKED, f"policies/{'0' * 16}.npz"
    content = (BAD_TABLES | BAD_PLAYS)[cause](arrays_of(sweep, job))
    if isinstance(content, bytes):
        (sweep / name).write_bytes(content)
    else:
        np.savez_compressed(sweep / name, **content)
    forge(sweep, job, policy_file=name)
    finding = only_finding(sweep)
    assert finding.run == job
    assert cause in finding.text
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "changes",
    [
        {"policy_file": "../elsewhere.npz"},
        {"policy_file": ["a"]},
        {"policy_file": f"policies/{'1' * 16}.npz"},
        {"gain": "high"},
        {"bound": None},
        {"actions": [1]},
        {"padding": " " * 2**24},
        {"status": "missing"},
    ],
    ids=lambda changes: str(changes)[:40],
)
def test_a_bad_result_is_named(sweep, changes):
    forge(sweep, GREEDY, **changes)
    assert only_finding(sweep).run == GREEDY


def test_a_source_in_the_plan_is_never_imported(sweep):
    Path("trap.py").write_text("import os\nos.mkdir('ran')")
    plan, result = read_plan(sweep), result_of(sweep, GREEDY)
    del result["policy_file"]
    for kind in ("baseline", "entry", "agent", "run"):
        plan.policies["greedy"] = {"kind": kind, "source": "trap:train", "fingerprint": "0.1.0"}
        write_plan(sweep, dataclasses.replace(plan, jobs=[GREEDY]))
        write_result(sweep, plan, GREEDY, result)
        assert only_finding(sweep).verdict == "unverifiable"
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("cause", "changes"),
    [
        ("twice", {"jobs": [GREEDY, GREEDY]}),
        ("from 1 to", {"jobs": []}),
        ("malformed", {"jobs": [RunKey("small", "nobody", 0)]}),
        ("malformed", {"settings": {}}),
        ("malformed", {"budgets": []}),
        ("periods", {"settings": {"periods": 10**12}}),
        ("--memory-gib", {"settings": {"periods": 1, "memory_gib": 500}}),
    ],
)
def test_a_bad_plan_is_refused(sweep, cause, changes):
    write_plan(sweep, dataclasses.replace(read_plan(sweep), **changes))
    with pytest.raises(tm.InputError, match=cause):
        verify(sweep)


def test_a_suite_must_have_its_own_problems():
    easier = tm.load_problem("paper-02").replace(capacity=3)
    plan = run_benchmark([easier], ["h2"], workers=1, out="easy").plan
    assert verify("easy").ok
    write_plan("easy", dataclasses.replace(plan, suite="quick-v1"))
    assert only_finding("easy").text == "The problem paper-02 is not that of quick-v1."
    write_plan("easy", dataclasses.replace(plan, ladders=["depth"]))
    assert only_finding("easy").text == "The problem paper-02 is not that of ladders-v1."


@pytest.mark.parametrize("changes", [{"steps_used": "many"}, {"start_gain": "a"}], ids=str)
def test_a_sweep_that_would_break_the_leaderboard_is_refused(sweep, changes):
    for seed in (0, 1):
        forge(sweep, GREEDY._replace(seed=seed), **changes)
    with pytest.raises(tm.InputError, match="malformed"):
        verify(sweep)


def test_a_stored_bound_does_not_replace_the_optimum(sweep):
    honest = leaderboard(load_results(sweep))
    for method in ("optimum", "hindsight"):
        write_bound(sweep, read_plan(sweep), "small", tm.Bound(0.1, method))
        assert leaderboard(load_results(sweep)) == honest


def test_a_suite_may_be_run_in_parts_and_in_any_order():
    whole = read_plan(published_folder() / "quick")
    one = {"paper-11": whole.problems["paper-11"]}
    part = dataclasses.replace(whole, suite="custom", problems=one, jobs=[])
    assert part.added_to(whole).suite == whole.added_to(part).suite == "quick-v1"
    other = dataclasses.replace(part, problems={"paper-11": one["paper-11"] | {"capacity": 3}})
    assert other.added_to(whole).suite == "custom"
    ladders = read_plan(published_folder() / "ladders")
    ladders.ladders.reverse()
    assert not list(departures(ladders))


def test_a_result_is_handed_in_as_a_folder_and_stands_on_the_leaderboard(cli):
    def late(task):
        task.make_vec(10).step(np.zeros(10, int))
        return lambda n: 13 * (np.maximum(n, 0).sum(axis=1) >= 6)

    page = runpy.run_path(helpers.ROOT / "docs/site/leaderboard.py")["page"]
    run_benchmark("quick", {helpers.NASTY: late}, seeds=1, workers=1, out="board/ours")
    assert verify("board/ours").departures == (
        f"{helpers.NASTY} must have just the seeds 0 to 1 on every problem",
    )
    with pytest.raises(SystemExit, match="cannot stand on the leaderboard"):
        page(Path("board"))
    run_benchmark("quick", {helpers.NASTY: late}, workers=1, out="board/ours")
    cli("verify", "--for-leaderboard", "board")
    table = page(Path("board")).partition("## quick-v1")[2].partition("\n## ")[0].strip()
    assert "ours: =&lt;b&gt;$x_1$" in table
    assert table.count('<td style="white-space: nowrap">h2 ') == 1
    assert "\n" not in table  # else Markdown would take over


def test_several_sweeps_are_reported_in_one_table(made_up, cli):
    made_up({("a", "h2"): [8], ("a", "mine"): [9, 9.2], ("a", "shared"): {0: 7}}, "first")
    made_up({("b", "h2"): [8], ("b", "mine"): [9.5], ("b", "shared"): {1: 7.5}}, "second")
    plan, runs = read_plan("second"), load_results("second").runs
    plan.policies["mine"]["fingerprint"] = "other code"
    write_plan("second", plan)
    write_result("second", plan, RunKey("b", "mine", 0), runs[1])
    assert "second: mine" in cli("report", "first", "second")
    (both,) = json.loads(Path("report/report.json").read_text("utf-8"))["sweeps"]
    rows = {row["policy"]: (row["runs"], round(row["mean_gap"], 6)) for row in both["leaderboard"]}
    assert rows == {
        "h2": (1, 20),
        "first: mine": (2, 9),
        "second: mine": (1, 5),
        "shared": (2, 27.5),
    }
    assert "apart" in cli("report", "first", published_folder() / "ladders", code=2)


@pytest.mark.parametrize(
    "other",
    [{0: 9.5}, {0: "failed"}, {1: {"gain": 9, "read": {"config.yaml": "changed"}}}],
    ids=str,
)
def test_a_label_with_other_results_or_files_is_another_row(made_up, other):
    mine = {0: {"gain": 9, "read": {"config.yaml": "first"}}}
    first = made_up({("a", "h2"): [8], ("a", "mine"): mine}, "first")
    second = made_up({("a", "h2"): [8.1], ("a", "mine"): other}, "second")
    rows = {row["policy"]: row["compared"] for row in leaderboard(merged([first, second]))}
    assert rows == dict.fromkeys(["h2", "second: h2", "first: mine", "second: mine"], 1)
