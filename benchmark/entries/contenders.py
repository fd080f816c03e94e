"""MOVED."""

from type_mating.evaluation.resolving import Contender as Contender
from type_mating.evaluation.resolving import Policies as Policies
from type_mating.evaluation.resolving import distinct as distinct
from type_mating.evaluation.resolving import find_contender as find_contender
from type_mating.evaluation.resolving import find_contenders as find_contenders
