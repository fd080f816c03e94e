"""MOVED."""

from type_mating.baselines.rules.simple import LongestQueue as LongestQueue
