"""Film the optimal policy at work, as in the README.

Try: python examples/animate.py optimal.gif
"""

import sys
from typing import Any

import gymnasium as gym
from PIL import Image  # matplotlib brings it

import type_mating as tm

env: Any = gym.make("TypeMating-v0", render_mode="rgb_array")
policy = tm.baseline("optimal", "paper-11")
observation, _ = env.reset(seed=0)
frames = []
for _ in range(40):
    observation = env.step(policy(observation))[0]
    frames.append(Image.fromarray(env.render()).quantize(64))
frames[0].save(sys.argv[1], save_all=True, append_images=frames[1:], duration=700, loop=0)
