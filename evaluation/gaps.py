"""MOVED."""

from type_mating.evaluation.gain import arrival_gain as arrival_gain
from type_mating.evaluation.gain import excess_cost as excess_cost
from type_mating.evaluation.gain import gap_and_score as gap_and_score
