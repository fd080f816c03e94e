"""MOVED."""

from type_mating.evaluation.gain import Evaluations as Evaluations
from type_mating.evaluation.gain import evaluate_many as evaluate_many
