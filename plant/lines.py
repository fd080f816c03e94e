"""MOVED."""

from type_mating.baselines.registry import best_rule as best_rule

from .line.problem import better_twin as better_twin
from .line.problem import load_line as load_line
