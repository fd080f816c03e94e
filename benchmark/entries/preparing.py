"""MOVED."""

from type_mating.evaluation.resolving import make as prepare  # noqa: F401
from type_mating.evaluation.resolving import running as running
