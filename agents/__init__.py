"""The package's learners, and their run folders. All but `estimate` need the `agents` extra."""

import typing as _typing
from importlib.util import find_spec as _find_spec

from type_mating.core.errors import MissingExtraError as _MissingExtraError
from type_mating.core.lazy import lazy_names as _lazy_names

__all__ = ["GapCallback", "Run", "load_published", "load_run", "make_sb3_env", "train"]

if _typing.TYPE_CHECKING:
    from .runs import Run, load_published, load_run
    from .training import GapCallback, train
    from .vec_env import make_sb3_env
else:
    _find, __dir__ = _lazy_names(__name__)

    def __getattr__(name):
        needed = ("torch", "stable_baselines3", "sb3_contrib", "safetensors")
        if name in __all__ and not all(map(_find_spec, needed)):
            raise _MissingExtraError("agents")
        return _find(name)
