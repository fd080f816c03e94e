"""MOVED."""

from type_mating.envs.queue.model import QueueMechanics as QueueMechanics
