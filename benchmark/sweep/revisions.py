"""MOVED."""

from type_mating.baselines.registry import revision_of as revision_of
