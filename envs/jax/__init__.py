"""Every model as a gymnax environment, for training wholly inside `jax.jit`.

It needs the `jax` extra, and `import type_mating` does not load it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from type_mating.core.errors import MissingExtraError

try:
    import gymnax  # noqa: F401
    import jax
except ImportError as error:
    raise MissingExtraError("jax") from error

from ..environments import load_problems
from ..problems import ProblemLike
from ..tabular.model import TabularModel
from .base import JaxEnv, State
from .paired import PairedEnv
from .tabular import TabularEnv

__all__ = ["JaxEnv", "State", "make"]


def make(problem: ProblemLike | Sequence[ProblemLike] = "paper-11") -> tuple[JaxEnv, Any]:
    """A problem as a gymnax environment and its parameters.

    Args:
        problem: a name, a problem file or a problem; or a list of problems with the same states
            and actions, such as those of a paired or queue family of `random_problem`.

    Returns:
        The environment, and the problem's numbers as its parameters. For a list, every parameter
        has a leading axis with a row for each problem, for `jax.vmap` to map over. The
        environment takes the parameters of any problem with the same states and actions, and
        refuses others, such as those of another capacity.

    Raises:
        InputError: if the problems differ in their states or actions, or if a paired problem has
            more than ten types or values too far apart for JAX's floats.

    Examples:
        >>> env, params = make("paper-11")
        >>> observation, state = env.reset(jax.random.key(0), params)
        >>> observation, state, reward, *_, info = env.step(jax.random.key(1), state, 0, params)
        >>> observation.shape, info["action_mask"].shape
        ((4,), (14,))
    """
    problems = load_problems(problem)
    model = problems[0].model
    kind: Any = TabularEnv if isinstance(model, TabularModel) else PairedEnv
    tables = [kind.tabulate(each) for each in problems]
    if isinstance(problem, list | tuple):
        params = jax.device_put(jax.tree.map(lambda *rows: np.stack(rows), *tables))
    else:
        params = jax.device_put(tables[0])
    return kind(model, params), params
