"""MOVED."""

from type_mating.envs.tabular.model import Tables as Tables
from type_mating.envs.tabular.model import most_perishing as most_perishing
