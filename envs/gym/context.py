"""MOVED."""

from type_mating.envs.gym.base import context_of as context_of
from type_mating.envs.gym.base import load_for as load_for
from type_mating.envs.gym.base import with_context as with_context
