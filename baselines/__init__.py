"""The exact optimum, heuristics, bounds, and the gain of any policy."""
