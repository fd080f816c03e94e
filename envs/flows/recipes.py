"""MOVED."""

from type_mating.envs.flows.fluid import Flows as Flows
from type_mating.envs.flows.fluid import best_flows as best_flows
