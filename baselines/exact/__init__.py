"""Exact methods: the optimum, and the long run of any policy."""
