"""MOVED."""

from type_mating.envs.paired.stepping import forced_pair as forced_pair
from type_mating.envs.paired.stepping import resolve as resolve
