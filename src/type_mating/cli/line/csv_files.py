"""MOVED."""

from .logs import write_csv as write_csv
