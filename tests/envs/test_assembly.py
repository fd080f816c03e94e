import copy
import json
import pickle
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import type_mating as tm
from type_mating.envs.wrappers import CenterReward, ScaleObservation, ShapeReward, VectorShapeReward

import assemblies
import helpers
from assemblies import CORNERS, HIDDEN, Plain, small

ENV = "TypeMatingAssembly-v0"
ALL = CORNERS | HIDDEN
MONEY = ("mating_revenue", "scrap_revenue", "holding_cost", "perish_revenue")


def follow_the_plain_model(problem, seed, steps):
    env, random, plain = gym.make(ENV, problem=problem), np.random.default_rng(seed), Plain(problem)
    (observation, info), draws = env.reset(seed=seed), helpers.draws(seed)
    state = plain.start(draws)
    for _ in range(steps):
        assert observation.tolist() == plain.observe(state)
        assert observation in env.observation_space
        assert info["action_mask"].tolist() == plain.legal(np.array(state[0]))
        assert tm.action_masks(problem, observation).tolist() == info["action_mask"].tolist()
        allowed = np.flatnonzero(info["action_mask"])
        chosen = random.choice([0, 0, random.integers(problem.num_actions), random.choice(allowed)])
        observation, reward, _, _, info = env.step(chosen)
        taken, held, revenue, cost = plain.act(np.array(state[0]), chosen)
        state, perished = plain.follow(held, state[2], next(draws))
        assert (info["action_taken"], info["illegal_action"]) == (taken, taken != chosen)
        built = taken <= len(problem.values)
        assert [*(info[key] for key in MONEY), reward] == pytest.approx(
            [revenue * built, revenue * (not built), cost, perished, revenue - cost + perished]
        )


@given(
    assemblies.problems(kinds=(1, 9), recipes=(1, 70), capacity=5, hidden=(False, True)),
    st.integers(0, 2**70),
)
def test_steps_follow_the_plain_model(problem, seed):
    follow_the_plain_model(problem, seed, steps=25)


@pytest.mark.parametrize("problem", [*ALL, "bearing3", "rides", "seasons"])
def test_corners_and_named_problems_follow_the_plain_model(problem):
    follow_the_plain_model(ALL.get(problem) or tm.load_problem(problem), 1, steps=100)


@pytest.mark.parametrize("name", ["fast perishing", "three regimes", "two hidden regimes"])
def test_many_lanes_of_several_problems_equal_single_ones(name):
    """The lanes span three blocks of the kernel, and are reset on the way."""
    first = ALL[name]
    problems = [first, first.replace(values=[3, 12], rates=2 * first.rates, holding_cost=1)]
    envs = gym.make_vec(ENV, 1100, problem=problems, max_episode_steps=15)
    actions = np.random.default_rng(0).integers(first.num_actions, size=(30, 1100))
    envs.reset(seed=5)
    steps = [envs.step(row) for row in actions]
    for lane in (0, 511, 512, 1023, 1099):
        env = gym.make_vec(ENV, 1, problem=problems[lane % 2], max_episode_steps=15)
        env.reset(seed=5 + lane)
        for row, (observations, rewards, _, _, info) in zip(actions, steps, strict=True):
            seen, reward, _, _, told = env.step(row[lane : lane + 1])
            assert (seen[0].tolist(), reward[0]) == (observations[lane].tolist(), rewards[lane])
            assert told["action_mask"][0].tolist() == info["action_mask"][lane].tolist()


def test_lanes_whose_states_were_set_go_on_from_them():
    problem = small()
    lanes = problem.model.lanes([problem], np.arange(3, dtype=np.uint64), None)
    outcome = lanes.new_result()
    lanes.step(np.zeros(3, int), 99, False, outcome)
    lanes.states[1] = [1, 2, 0]
    lanes.step(np.ones(3, int), 99, False, outcome)
    assert lanes.decided.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("problem", "seen", "total"),
    [
        ("bearing3", [0, 0, 0, 0, 0, 0, 1, 0, 3], 3744.3667),
        ("rides", [1, 0, 0, 1], 1238.6405),
        ("seasons", [2, 1, 0, 0, 1, 0, 0, 0], 1573.0000),
    ],
)
def test_a_seeded_trajectory_is_pinned(problem, seen, total):
    """If this fails, the change needs a new environment id."""
    env = gym.make(ENV, problem=problem)
    env.reset(seed=2026)
    steps = [env.step(step * 7 % env.action_space.n) for step in range(2000)]
    assert [step[3] for step in steps] == [False] * 1999 + [True]
    assert steps[-1][0].tolist() == seen
    assert sum(step[1] for step in steps) == pytest.approx(total)


@pytest.mark.parametrize("name", [*tm.problem_names("assembly"), "three regimes"])
def test_both_checkers_pass_without_a_warning(name):
    from stable_baselines3.common.env_checker import check_env as sb3_check

    env = gym.make(ENV, problem=ALL.get(name, name))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=name != "bearing3")
        sb3_check(env)


@pytest.mark.parametrize(
    ("algorithm", "problem"), [("PPO", "bearing3"), ("DQN", "rides"), ("MaskablePPO", "seasons")]
)
def test_stock_algorithms_train_on_it_as_it_is(algorithm, problem):
    import sb3_contrib
    import stable_baselines3

    make = getattr(stable_baselines3, algorithm, None) or getattr(sb3_contrib, algorithm)
    options = {} if algorithm == "DQN" else {"n_steps": 128, "n_epochs": 1}
    model = make("MlpPolicy", gym.make(ENV, problem=problem), seed=0, **options).learn(128)
    assert model._n_updates > 0


def test_episodes_begin_in_the_long_run_shares_of_the_regimes():
    problem = CORNERS["three regimes"]
    observations, _ = gym.make_vec(ENV, 20_000, problem=problem).reset(seed=0)
    assert observations[:, 3:].mean(axis=0) == pytest.approx(Plain(problem).shares, abs=0.012)
    observation, _ = gym.make(ENV, problem=problem).reset(options={"stock": [1, 0, 0, 0, 0, 1]})
    assert observation.tolist() == [1, 0, 0, 0, 0, 1]


@given(assemblies.problems(regimes=(2, 3), hidden=(True,)), st.integers(0, 10**6))
def test_nothing_but_the_events_tells_a_hidden_regime(problem, seed):
    """With equal rates in all regimes, a step must look the same whichever one a lane is in."""
    alike = problem.replace(rates=np.tile(problem.rates[0], (len(problem.rates), 1)))
    shown = []
    for regime in np.eye(len(problem.rates))[:2]:
        env = VectorShapeReward(gym.make_vec(ENV, 2, problem=alike, render_mode="ansi"))
        steps, random = [env.reset(seed=seed)], np.random.default_rng(seed)
        for _ in range(8):
            env.unwrapped._lanes.states[:, -len(regime) :] = regime
            step = env.step(random.integers(problem.num_actions, size=2))
            steps.append((step, env.render(), env.unwrapped.action_masks()))
        shown.append(repr(steps))
    assert shown[0] == shown[1]


@pytest.mark.parametrize("name", ["fast perishing", "three regimes", "two hidden regimes"])
def test_shaping_keeps_the_gain(name):
    problem, rule = ALL[name], tm.baseline("mate-on-arrival", ALL[name])
    envs = VectorShapeReward(gym.make_vec(ENV, 1024, problem=problem, max_episode_steps=-1))
    observations, rewards = envs.reset(seed=0)[0], []
    for _ in range(1500):
        observations, reward, *_ = envs.step(rule(observations))
        rewards.append(reward)
    lanes = np.mean(rewards[500:], axis=0) * Plain(problem).rate
    assert abs(lanes.mean() - Plain(problem).dense_gain(rule)) < 4 * lanes.std() / 32


def test_a_context_ends_the_observation_and_copies_go_on_alike():
    problem = HIDDEN["two hidden regimes"]
    env = gym.make(ENV, problem=problem, context=True)
    observation, _ = env.reset(seed=3)
    assert observation[6:14].tolist() == pytest.approx([10, 7, *problem.rates.ravel()])
    env.step(0)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    plays = [[twin.step(step % 4)[0].tolist() for step in range(30)] for twin in twins]
    assert plays[0] == plays[1] == plays[2]


def test_recorded_times_set_the_holding_cost():
    parts = [("frame", 10.0), ("wheel", 10.5), ("wheel", 13.5), ("bell", 14.0)]
    env = gym.make(ENV, problem=small(), arrivals=parts)
    env.reset()
    steps = [env.step(action) for action in (0, 0, 0, 1)]
    assert [step[1] for step in steps] == pytest.approx([0, -0.1, -0.9, 10])
    assert [step[3] for step in steps] == [False, False, False, True]
    env = gym.make(ENV, problem=small(), arrivals=["frame", 1])
    env.reset()
    assert [env.step(0)[1] for _ in range(2)] == pytest.approx([0, -0.2 / 2])
    for arrivals, message in ((parts[::-1], "oldest first"), (["tyre"], "'tyre'"), ([], "shape")):
        with pytest.raises(tm.InputError, match=message):
            gym.make(ENV, problem=small(), arrivals=arrivals)


def test_parts_perish_between_recorded_arrivals():
    problem = small(perish_rate=[0.5, 0, 0], perish_value=-4)
    envs = gym.make_vec(ENV, 20_000, problem=problem, arrivals=[("bell", 0), ("bell", 2)])
    envs.reset(seed=0, options={"stock": [2, 0, 0]})
    envs.step(np.zeros(20_000, int))
    observations, *_, info = envs.step(np.zeros(20_000, int))
    gone = 2 * (1 - np.exp(-1))
    assert 2 - observations[:, 0].mean() == pytest.approx(gone, abs=0.02)
    assert info["perish_revenue"].tolist() == (-4 * (2 - observations[:, 0])).tolist()
    assert info["holding_cost"].mean() == pytest.approx(0.2 * gone / 0.5 + 0.05 * 2, abs=0.01)


def test_recorded_regimes_are_shown():
    problem = CORNERS["three regimes"]
    env = gym.make(ENV, problem=problem, arrivals=[("frame", 2), ("wheel", 1)])
    assert env.reset()[0][3:].tolist() == [0, 0, 1]
    assert [env.step(0)[0][3:].argmax() for _ in range(2)] == [2, 1]
    with pytest.raises(tm.InputError, match=r"\(kind, regime\)"):
        gym.make(ENV, problem=problem, arrivals=["frame"])


def test_rendering_shows_the_stores():
    problem = small(kinds=["frame", "$a$", "bell"], store=[0, 1, 0], capacity=3)
    for mode in ("ansi", "rgb_array"):
        env, frames = gym.make(ENV, problem=problem, render_mode=mode), []
        for stock in ([2, 0, 0], [2, 3, 1]):
            env.reset(options={"stock": stock})
            frames.append(env.render())
        assert not np.array_equal(*frames)
        assert mode != "ansi" or all(s in frames[1] for s in ("store 0: 3 of 3", "$a$   | ###"))


@pytest.mark.parametrize("stock", [[3, 3, 0], [4, 0, 0], [-1, 0, 0], [1, 0]])
def test_a_stock_that_is_no_state_is_refused(stock):
    with pytest.raises(tm.InputError, match="3 counts"):
        gym.make(ENV, problem=small()).reset(options={"stock": stock})


TWO = [[1, 1, 1], [1, 2, 1]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rates": [1, -1, 1]}, r"rates\[wheel\] is -1"),
        ({"rates": [0, 0, 0]}, "nothing arrives"),
        ({"rates": 3}, "rates is 3; give a rate for each kind"),
        ({"rates": np.ones(65), "kinds": None}, "65 entries; give 1 to 64"),
        ({"rates": np.ones((9, 3))}, "9 rows; give 1 to 8"),
        ({"rates": [[1, 1, 1], [1, 1]]}, r"rates\[1\] has 2 entries"),
        ({"rates": TWO}, "switch_rates is needed"),
        ({"rates": TWO, "switch_rates": [[0, 1], [0, 0]]}, "from regime 1 to regime 0"),
        ({"rates": TWO, "switch_rates": [[1, 1], [1, 0]]}, "diagonal; make it 0"),
        ({"rates": TWO, "switch_rates": [[0, 5], [1, 0]]}, r"switch_rates\[0\] sums to 5.* 4 "),
        ({"rates": TWO, "switch_rates": [0, 1]}, "2 rows of 2"),
        ({"switch_rates": [[0, 1], [1, 0]]}, "rates has one regime"),
        ({"hidden": True}, "nothing to hide"),
        ({"hidden": "no"}, "give true or false"),
        ({"kinds": ["a", "b"]}, "kinds has 2 names but rates has 3"),
        ({"kinds": ["a", "b", "A"]}, "twice"),
        ({"recipes": [[1, 2], [1, 1]]}, r"recipes\[0\] has 2 entries; give 3"),
        ({"recipes": [[1, 0.5, 0], [1, 1, 1]]}, r"recipes\[0\]\[wheel\] is 0.5"),
        ({"recipes": [[1, 1, 1], [0, 0, 0]]}, r"recipes\[1\] takes no parts"),
        ({"recipes": [{"wheels": 1}, {"bell": 1}]}, "Did you mean 'wheel'"),
        ({"recipes": np.ones((1025, 3))}, "give 1 to 1,024"),
        ({"values": [1]}, "values has 1 entries; give 2"),
        ({"values": [1, np.nan]}, r"values\[1\] is nan"),
        ({"holding_cost": {"frame": 1}}, "holding_cost has nothing for 'wheel'"),
        ({"holding_cost": "0,1"}, "holding_cost is '0,1'; give a number"),
        ({"perish_rate": -1}, "perish_rate is -1"),
        ({"store": [1, 1, 2]}, "number the stores from 0"),
        ({"capacity": [1, 2]}, "give one number, or 3"),
        ({"capacity": 1001}, "capacity is 1001"),
    ],
)
def test_a_bad_problem_names_the_field_and_the_remedy(changes, message):
    with pytest.raises(tm.InputError, match=message):
        small(**changes)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_problem_files_keep_everything(suffix):
    names = [f"a rather long name, number {k}" for k in range(64)]
    largest = tm.AssemblyProblem(np.ones(64), np.ones((1024, 64)), np.ones(1024), 1, 3, kinds=names)
    for problem in (*ALL.values(), tm.load_problem("bearing3-fine"), largest):
        tm.save_problem(problem, f"line.{suffix}", force=True)
        assert tm.load_problem(f"line.{suffix}") == problem


BY_HAND = """model = "assembly"
rates = { frame = 0.5, wheel = 1.2, bell = 0.3 }
holding_cost = [0.2, 0.1, 0.05]
scrap = { frame = 1, Wheel = -0.5 }
capacity = 2
recipes = [
  { parts = { frame = 1, wheel = 2 }, value = 10 },
  { parts = { bell = 1, frame = 1, wheel = 1 }, value = 7 },
]
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("", "", None),
        ('model = "assembly"', "", 'add model = "assembly"'),
        ("value = 7", "worth = 7", r"recipes\[1\] key 'worth'"),
        ("capacity = 2", "capacity = 2\nvalues = [1, 2]", "remove it"),
        ("capacity = 2", "", "'capacity' is missing"),
        ("scrap =", "scraps =", "Did you mean 'scrap'"),
    ],
)
def test_a_file_written_by_hand(old, new, message):
    Path("carts.toml").write_text(BY_HAND.replace(old, new))
    if message is None:
        assert tm.load_problem("carts.toml") == small()
    else:
        with pytest.raises(tm.InputError, match=message):
            tm.load_problem("carts.toml")


def test_the_family_of_kits():
    kits = [tm.random_problem(seed, family="kits") for seed in range(200)]
    assert len(set(kits)) == 200
    assert {(len(kit.kinds), kit.capacity) for kit in kits} == {(3, 16), (4, 10), (5, 6)}
    assert {len(kit.values) - len(kit.kinds) for kit in kits} == {1, 2, 3}
    for kit in kits:
        parts = kit.recipes.sum(axis=1)
        assert 2 <= parts.min() <= parts.max() <= 6
        assert (kit.recipes.max() <= 4, np.count_nonzero(kit.recipes, axis=1).min() > 1) == (1, 1)
        assert kit.recipes.any(axis=0).all()
        worth = kit.values / (parts / 3) ** 0.3 / parts
        assert 1.5 * 0.85 - 0.15 <= worth.min() <= worth.max() <= 3 * 1.15 + 0.15
    perishing = np.concatenate([kit.perish_rate for kit in kits]) > 0
    assert perishing.mean() == pytest.approx(0.25, abs=0.05)
    assert kits[3].values.tolist() == [13.5, 8.5, 6.5, 4.5, 13, 16.5]  # a seed keeps its meaning
    assert len(tm.random_problem(0, 7, "kits", capacity=2).kinds) == 7


def test_the_command_shows_an_assembly(cli):
    assert "build 4 x part A + order A" in cli("problems", "seasons")
    assert "perish rate" in cli("problems", "rides", "--out", "mine.toml")
    assert tm.load_problem("mine.toml") == tm.load_problem("rides")


@pytest.mark.parametrize(
    ("env_id", "problem"),
    [("TypeMating-v0", helpers.small()), ("TypeMatingQueue-v0", "queue2"), (ENV, small())],
)
def test_a_spec_is_json_and_makes_the_same_environment(env_id, problem):
    problem = tm.load_problem(problem)
    tm.save_problem(problem, "line.toml")
    recorded = np.array([[0, 1], [1, 1]])
    for given_as in (problem, Path("line.toml"), problem.to_dict() | {"model": problem.kind}):
        env = gym.make(env_id, problem=given_as, arrivals=recorded)
        env = ShapeReward(env, np.ones(len(problem.model.rates)))
        env = ScaleObservation(CenterReward(env, np.float32(1)), np.float32(0.5))
        again = gym.make(EnvSpec.from_json(env.spec.to_json()))
        assert again.unwrapped.problem == problem
        env.reset(), again.reset()
        assert repr([env.step(0), env.step(0)]) == repr([again.step(0), again.step(0)])
    envs = gym.make_vec(
        env_id, 2, problem=[problem], autoreset_mode=gym.vector.AutoresetMode.DISABLED
    )
    assert json.loads(envs.spec.to_json())["kwargs"]["autoreset_mode"] == "Disabled"
    assert gym.make_vec(envs.spec).problem == problem
