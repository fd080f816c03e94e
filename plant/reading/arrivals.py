"""MOVED."""

from .log import Log as Log
