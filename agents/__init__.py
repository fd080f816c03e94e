"""PPO and DQN on Stable-Baselines3, and their run folders. Needs the `agents` extra."""

from importlib.util import find_spec as _find_spec

from type_mating.core.errors import MissingExtraError as _MissingExtraError

if not all(map(_find_spec, ("torch", "stable_baselines3", "sb3_contrib", "safetensors"))):
    raise _MissingExtraError("agents")

from .callbacks import GapCallback
from .runs import Run, load_run
from .training import train
from .vec_env import make_sb3_env

__all__ = ["GapCallback", "Run", "load_run", "make_sb3_env", "train"]
