"""Gains that no policy can pass."""
