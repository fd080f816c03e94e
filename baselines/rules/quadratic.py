"""MOVED."""

from type_mating.baselines.rules.simple import Quadratic as Quadratic
