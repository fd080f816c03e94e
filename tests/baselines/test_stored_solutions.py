import json
import threading
from pathlib import Path

import numpy as np
import pytest

import type_mating as tm
from type_mating.baselines.exact import solver, stored
from type_mating.core import storage

PROBLEM = tm.load_problem("queue3").replace(capacity=4)


@pytest.fixture(params=["tables", "grid"])
def rounds(request, monkeypatch):
    """Solve in one way, with nothing remembered. It lists the width of each round's bounds."""
    widths, note = [], stored.Checkpoint.note

    def noting(self, grid, w, lower, upper):
        widths.append(upper - lower)
        note(self, grid, w, lower, upper)

    monkeypatch.setattr(solver, "uses_grid", lambda *_: request.param == "grid")
    monkeypatch.setattr(solver, "_remembered", {})
    monkeypatch.setattr(stored.Checkpoint, "note", noting)
    return widths


@pytest.mark.parametrize("name", ["paper-11", "clearance4", "grades3x4", "rides"])
def test_a_kept_solution_is_the_same_and_is_not_solved_again(name, rounds, tmp_path):
    problem = tm.load_problem(name).replace(capacity=2)
    solution = tm.solve(problem, out=tmp_path)
    states, count = solution.policy.states, len(rounds)
    for again in (lambda: tm.load_solution(tmp_path), lambda: tm.solve(problem, out=tmp_path)):
        solver.forget_solutions()
        kept = again()
        assert (kept.problem, kept.lower, kept.upper) == (problem, solution.lower, solution.upper)
        assert np.array_equal(kept.action_values(states), solution.action_values(states))
        assert tm.regret(problem, kept.policy).total == pytest.approx(0, abs=1e-9)
        assert tm.solve(problem.replace(name="renamed")).problem.name == "renamed"
    assert len(rounds) == count


def test_an_interrupted_solve_resumes(rounds, tmp_path, monkeypatch):
    expected, note = tm.solve(PROBLEM), stored.Checkpoint.note

    def interrupted(self, grid, w, lower, upper):
        note(self, grid, w, lower, upper)
        if upper - lower < 1e-4:
            w[::2] += 100  # in the middle of the next sweep
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(stored.Checkpoint, "note", interrupted)
        patch.setattr(stored, "_SECONDS_BETWEEN_STORES", -1)
        with pytest.raises(KeyboardInterrupt):
            tm.solve(PROBLEM, out=tmp_path)
    with pytest.raises(tm.InputError, match=r"not finished.* from 8\.03"):
        tm.load_solution(tmp_path)
    rounds.clear()
    assert tm.solve(PROBLEM, out=tmp_path).gain == pytest.approx(expected.gain, abs=2e-7)
    assert rounds[0] < 1e-4
    assert len(list(tmp_path.iterdir())) == 2


def test_what_cannot_be_reused_is_refused_and_left_alone(tmp_path):
    tm.solve(PROBLEM, out=tmp_path)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(tm.InputError, match=r"another problem.* in its capacity;"):
        tm.solve(PROBLEM.replace(capacity=3), out=tmp_path)
    with pytest.raises(tm.InputError, match=r"another problem.* in its model;"):
        tm.load_solution(tmp_path, "paper-11")
    with pytest.raises(tm.InputError, match="only a solution for the environment's actions"):
        tm.solve("paper-11", "any", out=tmp_path)
    with pytest.raises(tm.InputError, match="holds no solution"):
        tm.load_solution(tmp_path / "none")
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}

    archive, record = next(tmp_path.glob("*.npz")), tmp_path / "solution.json"
    with pytest.raises(tm.InputError, match="not a writable folder"):
        tm.solve(PROBLEM, out=archive)
    archive.write_bytes(files[archive][:-100])
    with pytest.raises(tm.InputError, match="truncated or damaged"):
        tm.load_solution(tmp_path)
    archive.unlink()
    with pytest.raises(tm.InputError, match="Cannot read"):
        tm.load_solution(tmp_path)
    for change, message in (({"upper": 9}, "edited"), ({"format_version": 2}, "upgrade")):
        record.write_text(json.dumps(json.loads(files[record]) | change))
        with pytest.raises(tm.InputError, match=message):
            tm.load_solution(tmp_path)


def test_a_solution_in_the_first_format_opens(monkeypatch):
    monkeypatch.setattr(solver, "_remembered", {})
    kept = tm.load_solution(Path(__file__).parents[1] / "stored" / "solution-format-1")
    solver.forget_solutions()
    fresh = tm.solve(kept.problem)
    assert kept.gain == pytest.approx(fresh.gain, abs=2e-7)
    assert tm.evaluate(kept.problem, kept.policy).gain == pytest.approx(fresh.gain, abs=2e-7)


def test_the_command_says_how_to_resume_and_then_does(cli, tmp_path, monkeypatch):
    command, note = ("solve", "queue3", "--capacity", 2, "--out", tmp_path), stored.Checkpoint.note

    def interrupted(*arguments):
        note(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(stored.Checkpoint, "note", interrupted)
        assert "the same command resumes it" in cli(*command, code=130)
    assert json.loads(cli(*command, "--json"))["gain"] == tm.load_solution(tmp_path).gain
    assert "--max-stock" in cli("solve", "bearing3-large", "--decisions", tmp_path / "a", code=2)


def test_a_folder_in_use_refuses_another_problem_and_shares_its_own(tmp_path, monkeypatch):
    found, note, solves = [], stored.Checkpoint.note, set()
    second = threading.Thread(target=lambda: found.append(tm.solve(PROBLEM, out=tmp_path)))
    waiting = threading.Event()

    def meanwhile(self, *arguments):
        if not solves:
            with pytest.raises(tm.InputError, match="Another problem is being solved"):
                tm.solve("queue2", out=tmp_path)
            second.start()
            assert waiting.wait(60)
        solves.add(self)
        note(self, *arguments)

    monkeypatch.setattr(stored.Checkpoint, "note", meanwhile)
    monkeypatch.setattr(stored, "notify", lambda _: waiting.set())
    first = tm.solve(PROBLEM, out=tmp_path)
    second.join()
    assert (found[0].gain, len(solves), len(list(tmp_path.iterdir()))) == (first.gain, 1, 2)


@pytest.mark.parametrize("finished", [False, True])
def test_what_a_killed_solve_left_is_removed_and_nothing_else(finished, tmp_path):
    if finished:
        tm.solve(PROBLEM, out=tmp_path)
    old = tmp_path / f"values-{'0' * 16}.npz"
    debris = [old, *map(storage._draft_beside, (old, tmp_path / "solution.json"))]
    others = [tmp_path / "values-mine.npz", storage._draft_beside(tmp_path / "decisions.csv")]
    for path in (*debris, *others, tmp_path / ".solving.lock"):
        path.touch()
    tm.solve(PROBLEM, out=tmp_path)
    assert all(path.exists() for path in others)
    assert len(list(tmp_path.iterdir())) == 2 + len(others)
