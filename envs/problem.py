"""Where pickles of 0.1.0, such as a problem inside an SB3 zip file, look for two classes."""

from .paired.problem import Panel, Problem

__all__ = ["Panel", "Problem"]
