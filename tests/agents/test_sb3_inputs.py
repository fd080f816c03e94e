"""`evaluate` gives a model what it saw in training, or refuses it."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecMonitor, VecNormalize

import type_mating as tm
from type_mating.agents import GapCallback, make_sb3_env
from type_mating.envs import TypeMatingEnv
from type_mating.envs.wrappers import CenterReward, ScaleObservation, VectorScaleObservation

import helpers

PROBLEM = helpers.small().replace(capacity=3)


class Negated(gym.Wrapper):
    """Its observations are valid states, in the right space, and yet the wrong ones."""

    def step(self, action):
        observation, *rest = self.env.step(action)
        return -observation, *rest


class Mirrored(gym.Wrapper):
    def step(self, action):
        return self.env.step(7 - action)


class VecMirrored(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(np.where(actions == 3, 0, actions))

    def step_wait(self):
        return self.venv.step_wait()


class VecNegated(VecEnvWrapper):
    def reset(self):
        return -self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return -observations, *rest


class LanesNegated(gym.vector.VectorWrapper):
    def step(self, actions):
        observations, *rest = self.env.step(actions)
        return -observations, *rest


def negate(env):
    return wrappers.TransformObservation(env, np.negative, env.observation_space)


def scalars(wrap=lambda env: env, problem=PROBLEM):
    return DummyVecEnv([lambda: wrap(gym.make("TypeMating-v0", problem=problem))] * 8)


def lanes(mode="vector_entry_point", **more):
    same_step = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    more |= {"vector_kwargs": same_step} if mode == "sync" else same_step
    return gym.make_vec("TypeMating-v0", 8, mode, problem=PROBLEM, **more)


def trained(env):
    return PPO("MlpPolicy", env, n_steps=8, n_epochs=1, seed=0).learn(64)


class Own(TypeMatingEnv):
    def step(self, action):
        return super().step(7 - action)


class HalvedReward(gym.RewardWrapper):
    def reward(self, reward):
        return reward / 2


UNKNOWN = {
    "behind a normaliser of rewards": lambda: VecNormalize(scalars(negate), norm_obs=False),
    "behind a normaliser": lambda: VecNormalize(scalars(negate)),
    "behind our scaling": lambda: scalars(lambda env: ScaleObservation(negate(env))),
    "scaled twice": lambda: scalars(lambda env: ScaleObservation(ScaleObservation(env, 2), 0.5)),
    "normalised twice": lambda: VecNormalize(VecNormalize(scalars())),
    "inside a vector environment": lambda: make_sb3_env(lanes("sync", wrappers=[negate])),
    "a plain wrapper": lambda: scalars(Negated),
    "a VecEnv wrapper": lambda: VecNegated(scalars()),
    "a VecEnv wrapper on a normaliser": lambda: VecNegated(VecNormalize(scalars())),
    "a vector wrapper": lambda: make_sb3_env(LanesNegated(lanes())),
    "a plain wrapper of actions": lambda: scalars(Mirrored),
    "one action, behind a normaliser": lambda: VecNormalize(VecMirrored(make_sb3_env(lanes()))),
    "masks of the user's own": lambda: scalars(lambda env: ActionMasker(env, np.ones_like)),
    "a delay": lambda: scalars(lambda env: wrappers.DelayObservation(env, 1)),
    "a subclass of the environment": lambda: Own(PROBLEM),
}
KEPT = {
    "a wrapper of rewards": (lambda: scalars(CenterReward), 1),
    "the user's wrapper of rewards": (lambda: scalars(HalvedReward), 1),
    "a normaliser of rewards": (lambda: VecNormalize(VecMonitor(scalars()), norm_obs=False), 1),
    "scaled lanes": (lambda: make_sb3_env(VectorScaleObservation(lanes(), 0.1)), 0.1),
    "scalar lanes": (lambda: make_sb3_env(lanes("sync", wrappers=[wrappers.NormalizeReward])), 1),
    "another capacity": (lambda: scalars(problem=PROBLEM.replace(capacity=5)), 1),
}


@pytest.mark.parametrize("case", UNKNOWN)
def test_a_model_that_may_have_seen_or_done_something_else_is_refused(case):
    with pytest.raises(tm.InputError, match=r"Nothing shows what the model saw.*preprocess=f"):
        tm.evaluate(PROBLEM, PPO("MlpPolicy", UNKNOWN[case](), n_steps=64))


@pytest.mark.parametrize("case", KEPT)
def test_a_model_that_saw_the_states_is_scored(case):
    make, factor = KEPT[case]
    model = trained(make())
    expected = greedy_gain(model, lambda n: n * factor)
    assert tm.evaluate(PROBLEM, model).gain == pytest.approx(expected)


def test_a_learning_curve_refuses_it_before_the_first_step():
    model = PPO("MlpPolicy", scalars(Negated), n_steps=8)
    with pytest.raises(tm.InputError, match="may change observations"):
        model.learn(64, GapCallback(PROBLEM))
    assert model.num_timesteps == 0


def greedy_gain(model, see):
    return helpers.dense_gain(PROBLEM, lambda n: model.predict(see(n), deterministic=True)[0])


@pytest.mark.filterwarnings("error::type_mating.Notice")
def test_preprocess_says_what_a_model_saw():
    model = trained(scalars(negate))
    expected = greedy_gain(model, np.negative)
    assert expected != pytest.approx(greedy_gain(model, np.asarray))
    result = tm.evaluate(PROBLEM, model, preprocess=np.negative)
    assert (result.method, result.gain) == ("exact", pytest.approx(expected))
    assert tm.values(PROBLEM, model, preprocess=np.negative).gain == pytest.approx(expected)
    loss = tm.regret(PROBLEM, model, preprocess=np.negative).total
    assert loss == pytest.approx(result.bound.value - expected, abs=1e-6)
    with pytest.raises(tm.InputError, match="shape"):
        tm.evaluate(PROBLEM, model, preprocess=lambda n: n[:, :1])


def test_a_wrapper_of_actions_is_refused_even_with_preprocess():
    model = trained(scalars(lambda env: wrappers.TransformAction(env, lambda a: 7 - a, None)))
    with pytest.raises(tm.InputError, match="changes actions"):
        tm.evaluate(PROBLEM, model, preprocess=np.asarray)


@pytest.mark.filterwarnings("error::type_mating.Notice")
@pytest.mark.parametrize(
    ("algorithm", "settings"), [(PPO, {"n_steps": 8}), (DQN, {"buffer_size": 100})]
)
def test_a_reloaded_model_needs_its_statistics_or_preprocess(algorithm, settings):
    env = VecNormalize(scalars())
    model = algorithm("MlpPolicy", env, seed=0, **settings).learn(64)
    model.save("model"), env.save("statistics")
    expected = pytest.approx(greedy_gain(model, env.normalize_obs))
    restored = algorithm.load("model", VecNormalize.load("statistics", scalars()))
    assert tm.evaluate(PROBLEM, restored).gain == expected
    bare = algorithm.load("model")
    assert tm.evaluate(PROBLEM, bare, preprocess=env.normalize_obs).gain == expected
    for given, cause in [
        (None, "holds no environment"),
        (VecNormalize(scalars()), "far fewer steps"),
        (scalars(), "given its environment after training"),
    ]:
        with pytest.raises(tm.InputError, match=cause):
            tm.evaluate(PROBLEM, algorithm.load("model", given))


def test_a_bare_policy_is_told_what_to_give():
    model = trained(scalars(ScaleObservation))
    with pytest.raises(tm.InputError, match=r"bare \.policy.*lambda x: x \* 0\.25"):
        tm.evaluate(PROBLEM, model.policy)
    bare = tm.evaluate(PROBLEM, model.policy, preprocess=lambda x: x * 0.25)
    assert bare.gain == tm.evaluate(PROBLEM, model).gain
