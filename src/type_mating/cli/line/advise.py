"""MOVED."""

from type_mating.cli.line.run import advise as advise
