"""MOVED."""

from type_mating.envs.interface.problem import MAX_CAPACITY as MAX_CAPACITY
from type_mating.envs.interface.problem import MAX_TYPES as MAX_TYPES
from type_mating.envs.interface.problem import check_keys as check_keys
from type_mating.envs.interface.problem import numbers as numbers
from type_mating.envs.interface.problem import probabilities as probabilities
from type_mating.envs.interface.problem import sequence as sequence
from type_mating.envs.interface.problem import type_names as type_names
