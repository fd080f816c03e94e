"""Judging a user's policy against the ground truth."""
