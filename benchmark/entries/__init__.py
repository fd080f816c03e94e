"""Turning what a user names as a policy into something to run, and scoring it."""
