"""MOVED."""

from type_mating.envs.interface.model import Choices as Choices
from type_mating.envs.interface.model import list_choices as list_choices
