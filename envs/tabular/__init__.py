"""A model stated once, as tables. Masks, lanes, states, prices and the solver's arrays follow.

A new model is a `TabularProblem` that gives its `Tables`. The queue and assembly models are two.
"""

from .mechanics import TabularMechanics
from .model import Tables, TabularProblem

__all__ = ["Tables", "TabularMechanics", "TabularProblem"]
