"""A fitted line: its problem, its arrivals, the file that keeps it, and a policy run on it."""
