"""`evaluate` takes each library's own kind of policy, and a `Task` gives a JAX environment."""

import flax.linen
import gymnasium as gym
import jax
import numpy as np
import pytest
import torch
from scipy import special
from tensordict.nn import TensorDictModule
from torchrl.data import OneHot
from torchrl.envs import GymWrapper, check_env_specs
from torchrl.modules import MaskedCategorical, ProbabilisticActor, QValueActor

import type_mating as tm
from type_mating.envs.jax import make
from type_mating.envs.wrappers import BoolMask, MaskObservation, VectorMaskObservation

PROBLEM = tm.load_problem("paper-11").replace(capacity=6)
WEIGHTS = np.random.default_rng(0).normal(size=(4, 14)).astype(np.float32)
BIAS = np.eye(14, dtype=np.float32)[0] * 3  # for waiting, so that many states are reached


def scores(observations):
    return np.where(tm.action_masks(PROBLEM, observations), observations @ WEIGHTS + BIAS, -np.inf)


def gain(policy, **arguments):
    result = tm.evaluate(PROBLEM, policy, **arguments)
    assert (result.exact, result.illegal_rate) == (True, 0)
    return result.gain


@pytest.fixture(scope="module")
def greedy():
    return pytest.approx(gain(lambda n: scores(n).argmax(axis=1)), rel=1e-7)


@pytest.fixture(scope="module")
def sampled():
    return pytest.approx(gain(lambda n: special.softmax(scores(n), axis=1)), rel=1e-5)


@pytest.fixture
def module():
    linear = torch.nn.Linear(4, 14)
    linear.load_state_dict({"weight": torch.tensor(WEIGHTS.T), "bias": torch.tensor(BIAS)})
    return linear


def test_a_jitted_function_is_compiled_for_few_sizes(greedy):
    env, sizes = make(PROBLEM)[0], []

    @jax.jit
    def policy(n):
        sizes.append(len(n))
        return jax.numpy.where(env.observation_mask(n), n @ WEIGHTS + BIAS, -np.inf).argmax(axis=1)

    assert gain(policy) == greedy
    assert 1 <= len(sizes) <= 3


def test_scores_of_jax_and_torch_are_masked(greedy, sampled, module):
    for policy in (jax.jit(lambda n: n @ WEIGHTS + BIAS), module):
        assert gain(policy) == greedy
        assert gain(policy, deterministic=False) == sampled


def test_a_flax_network_is_exact_and_one_that_splits_a_key_is_not(greedy):
    weights, keys = {"params": {"kernel": WEIGHTS, "bias": BIAS}}, [jax.random.key(0)]
    forward = jax.jit(lambda n: jax.nn.softmax(flax.linen.Dense(14).apply(weights, n)))
    assert gain(forward) == greedy

    def noisy(n):
        keys[0], key = jax.random.split(keys[0])
        return forward(n) + (jax.random.uniform(key) > 2)

    with pytest.raises(tm.InputError, match="moves whenever it is asked"):
        tm.evaluate(PROBLEM, noisy, method="exact")
    assert tm.evaluate(PROBLEM, lambda n: forward(n).astype("bfloat16")).exact


def test_torchrl_s_actors(greedy, sampled, module):
    probabilistic = ProbabilisticActor(
        TensorDictModule(module, ["obs"], ["logits"]),
        in_keys=["logits", "mask"],
        distribution_class=MaskedCategorical,
    )
    one_hot = QValueActor(module, spec=OneHot(14), action_mask_key="action_mask")
    assert gain(probabilistic) == gain(one_hot) == greedy
    assert gain(probabilistic, deterministic=False) == sampled


@pytest.mark.parametrize(
    "policy",
    [flax.linen.Dense(14), jax.jit(lambda weights, n: n @ weights), torch.nn.Linear(5, 14)],
    ids=["no parameters", "two arguments", "another size"],
)
def test_what_cannot_be_scored_is_told_what_to_pass_in_one_line(policy):
    with pytest.raises(tm.InputError, match=r"^.*give a function from a batch.*\Z"):
        tm.evaluate(PROBLEM, policy)


def test_a_task_s_jax_steps_are_declared():
    task = tm.Task(PROBLEM, steps=1000)
    env, params = task.make_jax()
    assert env.reset(jax.random.key(0), params)[0].shape == task.observation_space.shape
    assert (task.steps_used, task.access.declared_steps) == (1000, True)
    task.declare_steps(jax.numpy.array(300))
    assert (task.steps_used, task.track) == (300, "model-free")


def test_torchrl_reads_the_mask_from_info():
    env = GymWrapper(BoolMask(gym.make("TypeMating-v0")), categorical_action_encoding=True)
    played = env.auto_register_info_dict().rollout(20)
    assert played["action_mask"].dtype == torch.bool
    assert np.array_equal(played["action_mask"], tm.action_masks("paper-11", played["observation"]))


@pytest.mark.parametrize("lanes", [None, 3])
def test_torchrl_reads_the_mask_from_observations_across_resets(lanes):
    if lanes:
        envs = gym.make_vec("TypeMating-v0", lanes, max_episode_steps=6, autoreset_mode="SameStep")
        wrapped = VectorMaskObservation(envs)
    else:
        wrapped = MaskObservation(gym.make("TypeMating-v0", max_episode_steps=6))
    env = GymWrapper(wrapped, categorical_action_encoding=True)
    check_env_specs(env)
    env.set_seed(0)
    played = env.rollout(20, break_when_any_done=False).reshape(-1)
    assert played["next", "obs"][played["next", "truncated"][:, 0]].any()
    for part in (played, played["next"]):
        assert part["mask"].dtype == torch.bool
        assert np.array_equal(part["mask"], tm.action_masks("paper-11", part["obs"]))
