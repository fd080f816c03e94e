"""The wrappers that give masks in other libraries' forms, and life without those libraries."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import type_mating as tm
from type_mating.envs.wrappers import (
    BoolMask,
    MaskObservation,
    VectorBoolMask,
    VectorMaskObservation,
)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("env_id", ["TypeMating-v0", "TypeMatingQueue-v0"])
def test_the_scalar_wrappers_change_the_form_alone(env_id):
    plain, wrapped = gym.make(env_id), MaskObservation(BoolMask(gym.make(env_id)))
    check_env(wrapped, skip_render_check=True)
    plain.reset(seed=0), wrapped.reset(seed=0), plain.action_space.seed(0)
    for _ in range(50):
        action = plain.action_space.sample()
        (observation, *rest, info), (both, *same, converted) = (
            plain.step(action),
            wrapped.step(action),
        )
        assert (rest, both in wrapped.observation_space) == (same, True)
        assert np.array_equal(both["obs"], observation)
        assert np.array_equal(both["mask"], info["action_mask"])
        assert both["mask"].dtype == converted["action_mask"].dtype == bool
        for key, value in info.items():
            assert np.array_equal(converted[key], value)
            assert isinstance(converted[key], np.ndarray | np.generic)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_every_mask_of_the_vector_wrappers_belongs_to_its_observation(mode):
    envs = gym.make_vec("TypeMating-v0", 3, max_episode_steps=4, autoreset_mode=mode)
    envs = VectorMaskObservation(VectorBoolMask(envs))
    assert envs.autoreset_mode is envs.env.autoreset_mode is mode
    seen, finals = [envs.reset(seed=0)[0]], 0
    for step in range(12):
        both, _, _, truncated, info = envs.step(np.zeros(3, int))
        seen.append(both)
        assert info["action_mask"].dtype == bool
        for lane in np.flatnonzero(info.get("_final_obs", ())):
            final, finals = info["final_obs"][lane], finals + 1
            assert np.array_equal(final["mask"], tm.action_masks("paper-11", final["obs"]))
            assert info["final_info"]["action_mask"].dtype == bool
        chosen = truncated if mode is AutoresetMode.DISABLED else np.zeros(3, bool)
        chosen = chosen | [step == 1, False, False]
        if chosen.any():
            seen.append(envs.reset(options={"reset_mask": chosen})[0])
    assert (finals > 0) == (mode is AutoresetMode.SAME_STEP)
    for both in seen:
        assert both in envs.observation_space
        assert np.array_equal(both["mask"], tm.action_masks("paper-11", both["obs"]))


@pytest.mark.parametrize("wrapper", [BoolMask, MaskObservation])
def test_an_environment_without_masks_is_named(wrapper):
    with pytest.raises(tm.InputError, match="has no info"):
        wrapper(gym.make("CartPole-v1")).reset()


def test_without_jax_the_message_names_the_extra():
    code = "import sys; sys.modules['gymnax'] = None; import type_mating.envs.jax"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[jax]"' in ended.stderr.splitlines()[-1]
