"""MOVED."""

from type_mating.envs.tabular.mechanics import by_total as by_total
from type_mating.envs.tabular.mechanics import count_stocks as count_stocks
from type_mating.envs.tabular.mechanics import list_stocks as list_stocks
from type_mating.envs.tabular.mechanics import product as product
from type_mating.envs.tabular.mechanics import ways as ways
