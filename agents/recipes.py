"""MOVED."""

from type_mating.agents.settings import settings_for as settings_for
