"""The heuristics among the baselines."""
