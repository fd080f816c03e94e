"""MOVED."""

from .intake import LogFiles as LogFiles
from .intake import read_log as read_log
