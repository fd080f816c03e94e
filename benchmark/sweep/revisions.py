"""The revision of each built-in policy, by which a sweep tells whether its results still hold.

Raise one when a change to that policy would change its results. A release that changes none of
them outdates no sweep. Nor does a search by simulation that settles a near tie another way.
"""

from __future__ import annotations

# Sweeps of the first release hold its version, so that stands for "never revised".
_FIRST = "0.1.0"
_REVISED: dict[str, str] = {
    "ppo": "0.3.0b",
    "dqn": "0.3.0b",
    "ppo-free": "0.2.0",
    "dqn-free": "0.2.0",
    "ppo-plain": "0.2.0",
    "dqn-plain": "0.3.0b",
    "ppo-average": "0.3.0",
}


def revision_of(policy: str) -> str:
    """The revision of a baseline or an agent."""
    return _REVISED.get(policy, _FIRST)
