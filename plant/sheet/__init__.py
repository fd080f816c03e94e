"""A printable sheet for a line: its rules ranked in money, and the simplest good one as a card."""

from .assessment import Assessment, assess
from .page import write_sheet

__all__ = ["Assessment", "assess", "write_sheet"]
