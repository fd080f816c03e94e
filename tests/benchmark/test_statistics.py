import dataclasses

import numpy as np
import pytest
from scipy import stats

import type_mating as tm
from type_mating.benchmark import leaderboard
from type_mating.benchmark.scores import (
    Mean,
    Scores,
    average,
    estimated,
    interquartile_mean,
    over_seeds,
)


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
                seed: estimated(*[gain + luck.mean()] * 3, list(gain + luck))
                if lanes
                else Mean(gain)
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
    assert [
        (r["policy"], r["track"], r["class"], r["rank"]) for r in leaderboard(made_up(gains))
    ] == [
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


def test_a_crash_never_beats_an_honest_poor_run(made_up):
    """Mating on arrival earns 5 here."""
    gains = {
        ("a", "poor"): [2, 3],
        ("a", "crashes"): ["failed"] * 2,
        ("a", "lucky"): [10, "failed"],
    }
    poor, lucky, crashes = leaderboard(made_up(gains), against="poor")
    assert [row["rank"] for row in (poor, lucky, crashes)] == [1, None, None]
    assert (poor["mean_gap"], lucky["mean_gap"], crashes["mean_gap"]) == (75, 40, 80)
    assert (lucky["wins"], lucky["mean_gap_low"], crashes["probability_of_improvement"]) == (
        0,
        None,
        0,
    )


def test_no_interval_includes_an_impossible_value(made_up):
    gains = {("a", "x"): [9.9, 9.8, 8], ("a", "h2"): [9.5]}
    results = made_up(gains)
    row, cell = by_name(results)["x"], Scores(results).by_problem()[0]
    student = stats.ttest_1samp([1, 2, 20], 0).confidence_interval()
    assert student.low < 0
    assert (row["mean_gap_low"], row["mean_gap_high"]) == (0, pytest.approx(student.high))
    assert (row["mean_excess_cost_low"], row["mean_score_high"], cell["gain_high"]) == (0, 1, 10)
    assert (row["difference_high"], row["excess_cost_difference_high"]) == pytest.approx((5, 25))
    assert by_name(results, against="x")["h2"]["difference_low"] == pytest.approx(-5)


@pytest.mark.parametrize(("low", "wanted"), [(7, pytest.approx(30)), (None, None)])
def test_an_interval_is_no_narrower_than_its_runs_own(made_up, low, wanted):
    """A run's own allows for rare events, and is lacking if its simulation never settled."""
    run = {"gain": [8.99, 9.01] * 8, "low": low, "high": 9.01}
    assert leaderboard(made_up({("a", "h2"): [run]}))[0]["mean_gap_high"] == wanted


def test_one_seed_gives_a_learner_no_interval_though_its_policy_has_one(made_up):
    results = made_up({("a", "x"): [[8.99, 9.01] * 8]})
    assert leaderboard(results)[0]["mean_gap_low"] is None
    assert Scores(results).by_problem()[0]["gain_low"] < 9


def test_the_excess_cost_ranks_unless_a_problem_has_none(made_up):
    """On `b` the optimum's cost is a tenth of that on `a`, so a loss there weighs more."""
    tight = {"bound": {"value": 11.8, "method": "optimum"}}
    gains = {("a", "x"): [9], ("b", "x"): [{"gain": 11.8} | tight]}
    gains |= {("a", "y"): [10], ("b", "y"): [{"gain": 11.3} | tight]}
    assert list(by_name(made_up(gains))) == ["x", "y"]
    assert list(by_name(made_up(gains), measure="gap")) == ["y", "x"]
    assert by_name(made_up(gains), against="y")["x"]["excess_cost_difference"] == pytest.approx(100)
    unsolved = {"gain": 9, "bound": {"value": 12, "method": "fluid"}}
    assert list(by_name(made_up(gains | {("c", p): [unsolved] for p in "xy"}))) == ["y", "x"]


def test_policies_are_ranked_within_their_class(made_up):
    def knowing(gain, **access):
        return {"gain": gain, "access": access}

    gains = {("a", "plain"): [9.9], ("a", "worse"): [9], ("a", "h2"): [7]}
    gains |= {("a", "paired"): [8, knowing(8, shared_arrivals=True)]}
    gains |= {("a", "told"): [knowing(8, problem=True)]}
    assert [(row["policy"], row["class"], row["rank"]) for row in leaderboard(made_up(gains))] == [
        ("told", "informed", 1),
        ("h2", "informed", 2),
        ("paired", "structured", 1),
        ("plain", "general", 1),
        ("worse", "general", 2),
    ]
