"""Flows of parts with no randomness: the transportation problem, and fluid prices."""
