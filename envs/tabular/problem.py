"""A problem that states its model as tables."""

from __future__ import annotations

import abc
import functools

from ..interface.problem import BaseProblem
from .model import TabularModel
from .tables import Tables


class TabularProblem(BaseProblem):
    """A subclass is a frozen dataclass with `eq=False`, a `kind`, a `capacity` and a `name`.

    It writes `tables`, and can then be solved, played, trained on, saved and reported.
    """

    @abc.abstractmethod
    def tables(self) -> Tables:
        """The model of this problem, stated as tables."""

    @functools.cached_property
    def model(self) -> TabularModel:
        """The problem as a decision process."""
        return TabularModel(self.tables())
