"""Problems, dynamics, and the scalar and vector environments."""

from .scalar import TypeMatingEnv
from .vector import TypeMatingVectorEnv

__all__ = ["TypeMatingEnv", "TypeMatingVectorEnv"]
