import dataclasses

import numpy as np
import pytest
from scipy import stats

import type_mating as tm
from type_mating.benchmark import leaderboard
from type_mating.benchmark.means import (
    Mean,
    average,
    interquartile_mean,
    over_seeds,
    estimated,
)
from type_mating.benchmark.scores import Scores


def by_name(results, **more):
    return {row["policy"]: row for row in leaderboard(results, **more)}


def test_aggregates_by_hand(made_up):
    gains = {("a", "x"): [9.9, 9.8, 9.7, 9.6], ("b", "x"): [9.5, 9.4, 9.3, "failed"]}
    gains |= {("a", "h2"): [9], ("b", "h2"): [8], ("a", "y"): [10, "missing"], ("b", "y"): [10]}
    h2, y, x = leaderboard(made_up(gains))
    figures = ("mean_gap", "iqm_gap", "worst_gap", "worst_problem_gap", "mean_excess_cost")
    assert [x[key] for key in figures] == pytest.approx([9.75, 4.5, 50, 17, 48.75])
    assert (x["mean_score"], x["worst_score"], x["over_h2"]) == pytest.approx((0.805, 0, 5.25))
    assert (x["difference"], x["probability_of_improvement"]) == pytest.approx((5.25, 7 / 8))
    assert (h2["mean_gap"], h2["mean_gap_low"]) == (15, None)
    assert (x["failed"], y["missing"], y["policy"]) == (1, 1, "y")


def test_the_median_and_the_wins_show_what_a_mean_hides(made_up):
    gains = {(p, "h2"): [gain] for p, gain in zip("abcd", [9.9, 9.8, 9.7, 1], strict=True)}
    gains |= {(p, "x"): [9.6, 9.8] for p in "abcd"}
    h2, x = leaderboard(made_up(gains))
    assert [x["mean_gap"], h2["mean_gap"]] == pytest.approx([3, 24])
    assert [x["median_gap"], h2["median_gap"]] == pytest.approx([3, 2.5])
    assert h2["median_excess_cost"] == pytest.approx(12.5)
    assert (x["wins"], x["compared"], h2["wins"]) == (1, 4, 0)  # a tie is no win
    assert by_name(made_up(gains), against="x")["h2"]["wins"] == 2


def test_the_score_at_step_0_needs_every_run(made_up):
    gains = {("a", "x"): [{"gain": 9, "start_gain": start} for start in (7, 8)]}
    rows = by_name(made_up(gains | {("a", "y"): [{"gain": 9, "start_gain": 7}, 9]}))
    assert (rows["x"]["start_gap"], rows["x"]["start_excess_cost"]) == pytest.approx((25, 125))
    assert rows["y"]["start_gap"] is None


def test_intervals_are_students_and_differences_are_paired(made_up):
    ours, theirs = np.array([8.1, 8.5, 8.9]), np.array([8.0, 8.42, 8.79])
    rows = by_name(made_up({("a", "x"): ours, ("a", "y"): theirs}), against="y")
    for key, test in (
        ("mean_gap", stats.ttest_1samp(100 - 10 * ours, 0)),
        ("difference", stats.ttest_rel(10 * ours, 10 * theirs)),
    ):
        interval = rows["x"][f"{key}_low"], rows["x"][f"{key}_high"]
        assert interval == pytest.approx(test.confidence_interval())
    assert rows["x"]["probability_of_improvement"] == stats.mannwhitneyu(ours, theirs)[0] / 9
    assert (rows["y"]["difference"], rows["y"]["probability_of_improvement"]) == (0, 0.5)
    with pytest.raises(tm.InputError, match="Unknown policy to compare against 'z'"):
        leaderboard(made_up({("a", "x"): [9]}), against="z")


@pytest.mark.parametrize(
    ("problems", "seeds", "lanes"), [(1, 2, 0), (1, 5, 0), (4, 3, 0), (2, 3, 16)]
)
def test_an_interval_holds_the_truth_95_times_in_100(problems, seeds, lanes):
    """A seed's luck is partly shared by all problems, and a lane's by all runs."""
    random, spreads = np.random.default_rng(0), np.linspace(1, 3, problems)[:, None]
    held = np.zeros(2)
    for _ in range(600):
        gains = spreads * (random.normal(size=(problems, seeds)) + random.normal(size=seeds))
        luck = 8 * random.normal(size=lanes)
        cells = [
            {
                seed: estimated(*[gain + luck.mean()] * 3, list(gain + luck)) if lanes else Mean(gain)
                for seed, gain in enumerate(by_seed)
            }
            for by_seed in gains
        ]
        means = average(map(over_seeds, cells)), interquartile_mean(cells)
        held += [abs(mean.value) <= mean.half_width for mean in means]
    # 2.5 standard errors below 95%. With both kinds of luck the interval errs on the wide side.
    assert (held / 600 > 0.928).all()
    assert (held / 600 < (0.995 if lanes else 0.972)).all()


def test_simulated_differences_are_paired(made_up):
    luck, noise = np.random.default_rng(0).normal(0, [[1], [0.01]], (2, 128))
    results = made_up({("a", "x"): [8.05 + luck + noise], ("a", "h2"): [8 + luck]})
    row = Scores(results).by_problem()[0]
    assert row["gain_high"] - row["gain_low"] > 0.25
    assert 0.045 < row["gain_over_h2_low"] < row["gain_over_h2_high"] < 0.055


def test_a_difference_from_a_single_seed_has_no_interval(made_up):
    row = by_name(made_up({("a", "x"): [9.1, 9.2, 9.3], ("a", "y"): [9]}), against="y")["x"]
    assert (row["difference"], row["difference_low"]) == (pytest.approx(2), None)


def test_overspending_ranks_last_and_a_run_with_no_step_is_not_general(made_up):
    gains = {("a", "spender"): [{"gain": 9.9, "steps_used": 101}], ("a", "honest"): [6]}
    gains[("a", "unseen")] = [{"gain": 9, "steps_used": 0}]
    assert [(r["policy"], r["track"], r["class"], r["rank"]) for r in leaderboard(made_up(gains))] == [
        ("unseen", "uncounted", "informed", 1),
        ("honest", "model-free", "general", 1),
        ("spender", "model-free", "general", None),
    ]


def test_tuning_seeds_are_never_pooled_with_others(made_up):
    rows = by_name(made_up({("a", "x"): {0: 9, 1000: 9.9}, ("a", "y"): {1000: 8}}))
    assert {name: (row["tuning"], round(row["mean_gap"])) for name, row in rows.items()} == {
        "x": (False, 10),
        "x (tuning)": (True, 1),
        "y": (True, 20),
    }


def test_a_stored_bound_counts_where_it_is_tighter(made_up):
    results = made_up({("a", "x"): [{"gain": 9, "bound": {"value": 12, "method": "fluid"}}]})
    for value, gap in ((10, 10), (13, 25)):
        bounded = dataclasses.replace(results, bounds={"a": tm.Bound(value, "hindsight")})
        assert leaderboard(bounded)[0]["mean_gap"] == pytest.approx(gap)
