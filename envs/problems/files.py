"""MOVED."""

from type_mating.envs.problems import MAX_FILE_BYTES as MAX_FILE_BYTES
from type_mating.envs.problems import ProblemLike as ProblemLike
from type_mating.envs.problems import as_queue as as_queue
from type_mating.envs.problems import load_problem as load_problem
from type_mating.envs.problems import paired_only as paired_only
from type_mating.envs.problems import parse_file as parse_file
from type_mating.envs.problems import problem_from_dict as problem_from_dict
from type_mating.envs.problems import problem_to_dict as problem_to_dict
from type_mating.envs.problems import save_problem as save_problem
