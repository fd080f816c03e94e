"""The paper's model: a pair arrives each period, and equal types are matched at once."""
