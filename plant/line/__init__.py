"""A fitted line: its problem, the file that keeps it, and fitting both to a log."""
