"""MOVED."""

from type_mating.cli.line.run import replay as replay
