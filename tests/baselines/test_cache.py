"""The disk cache of fitted rules."""

import numpy as np
import pytest

import type_mating as tm
from type_mating.baselines import cache, lookahead

import helpers

PROBLEM = helpers.small()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TYPE_MATING_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def fit(folder):
    """A cached function, which lists the calls that reach it."""

    @cache.disk_cached
    def fit(problem, effort=1):
        fit.calls.append(problem)
        return {"weights": problem.left * effort, "level": 3}

    fit.calls = []
    return fit


def test_the_key_has_all_that_decides_a_fit_and_not_the_name(fit, monkeypatch):
    first = fit(PROBLEM)
    again = fit(PROBLEM.replace(name="another name"))
    assert (len(fit.calls), list(again), again["level"]) == (1, ["weights", "level"], 3)
    assert np.array_equal(again["weights"], first["weights"])
    fit(PROBLEM, effort=2)
    fit(PROBLEM.replace(holding_cost=np.nextafter(PROBLEM.holding_cost, 1)))
    fit(tm.as_queue(PROBLEM))
    monkeypatch.setattr(cache, "_code_digest", lambda: "another release")
    fit(PROBLEM)
    assert len(fit.calls) == 5


def test_a_problem_of_the_users_own_class_is_not_kept(fit, folder):
    class Own(tm.Problem):
        pass

    fit(Own(PROBLEM.values, PROBLEM.left, PROBLEM.right, 0.1))
    assert not folder.exists()


def test_damage_to_any_byte_gives_the_right_fit(fit, folder):
    expected = {name: array.tolist() for name, array in fit(PROBLEM).items()}
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    for place in range(len(whole)):
        entry.write_bytes(whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :])
        if (found := cache._read(entry)) is not None:
            assert {name: array.tolist() for name, array in found.items()} == expected
    entry.write_bytes(whole[:100])
    assert fit(PROBLEM)["level"] == fit(PROBLEM)["level"] == 3
    assert len(fit.calls) == 2


def test_a_pickle_in_the_cache_is_not_opened(fit, folder):
    fit(PROBLEM)
    (entry,) = folder.iterdir()
    np.savez(entry, level=np.array({"a": 1}), _contents=[entry.name, "level"])
    assert fit(PROBLEM)["level"] == 3


def test_a_folder_that_cannot_be_written_costs_only_the_fit(fit, folder):
    folder.write_text("a file is in the way")
    assert fit(PROBLEM)["level"] == fit(PROBLEM)["level"] == 3
    assert len(fit.calls) == 2


def test_a_full_cache_drops_its_own_entries_alone(fit, folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 2**17)
    folder.mkdir()
    (folder / "fit-mine.npz").write_text("the user's")
    for effort in range(5):
        fit(PROBLEM, effort)
    assert len(list(folder.iterdir())) == 3
    assert (folder / "fit-mine.npz").exists()


def test_a_rule_from_the_cache_is_the_rule_that_was_fitted(folder, monkeypatch):
    problem = helpers.tolerance([0.5, 0.5], [0.4, 0.6], capacity=5)
    states, fitted = tm.mdp(problem).states, tm.baseline("lookahead", problem)
    lookahead.fit_lookahead.cache_clear()
    monkeypatch.setattr(lookahead, "fit_network", None)
    assert np.array_equal(tm.baseline("lookahead", problem)(states), fitted(states))
