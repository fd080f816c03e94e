"""A bound for problems too large to solve, from a planner who sees the arrivals ahead."""
