"""Problems, dynamics, and the scalar and vector environments."""

from .gym.registered import (
    TypeMatingAssemblyEnv,
    TypeMatingAssemblyVectorEnv,
    TypeMatingEnv,
    TypeMatingQueueEnv,
    TypeMatingQueueVectorEnv,
    TypeMatingVectorEnv,
)

__all__ = [
    "TypeMatingAssemblyEnv",
    "TypeMatingAssemblyVectorEnv",
    "TypeMatingEnv",
    "TypeMatingQueueEnv",
    "TypeMatingQueueVectorEnv",
    "TypeMatingVectorEnv",
]
