"""Solving large problems with no table of states, by laying them out in rows and columns."""
