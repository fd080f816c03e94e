"""MOVED."""

from type_mating.baselines.markov_check import markov_check

why_no_table = markov_check  # MOVED
