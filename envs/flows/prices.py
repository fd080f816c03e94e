"""MOVED."""

from type_mating.envs.flows.fluid import cheapest_prices as cheapest_prices
from type_mating.envs.flows.fluid import scale_of as scale_of
from type_mating.envs.flows.fluid import turnover as turnover
