"""The agent `ppo-memory`: its memory, its networks, and how it learns and plays."""
