"""Logs and tables of values, as plants keep them. Where a guess could be wrong, it asks."""
