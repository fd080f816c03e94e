"""MOVED."""

from type_mating.baselines.exact.markov import is_planar as is_planar
