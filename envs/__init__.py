"""Problems, dynamics, and the scalar and vector environments."""

from .gym.registered import (
    TypeMatingEnv,
    TypeMatingQueueEnv,
    TypeMatingQueueVectorEnv,
    TypeMatingVectorEnv,
)

__all__ = ["TypeMatingEnv", "TypeMatingQueueEnv", "TypeMatingQueueVectorEnv", "TypeMatingVectorEnv"]
