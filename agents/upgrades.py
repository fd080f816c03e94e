"""What earlier releases stored of an agent, in today's form. It is applied as a file is loaded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from type_mating.envs.paired.mechanics import PairedMechanics

from .settings import AnySettings, settings_for

# The settings that a stored run may be too old to name, as they were before they had names.
_EARLIER: dict[str, Any] = {
    **{"reach": 0, "bowl": 0, "square_pace": 0, "fork_chance": 0, "mate_all": True},  # 0.1.0
    **{"weight_spread": 0.3, "bias_spread": 0, "momentum": 0.9, "decay": 1},
    **{"greedy_share": 0, "advantage_scale": 0, "first_discount": 0, "layer_norm": False},
    **{"own_prices": False, "rollout": 1, "batch_per_lane": 1, "restarts": 0},
}


def stored_settings(algorithm: str, stored: Mapping[str, Any]) -> AnySettings:
    """The settings of a stored run, with those that are newer than the run as it had them."""
    known = vars(settings_for(algorithm))
    implied = {name: value for name, value in _EARLIER.items() if name in known}
    return settings_for(algorithm, implied | dict(stored))


def stored_design(given: Mapping[str, Any], space: spaces.Box) -> Mapping[str, Any]:
    """A policy's keywords. In 0.1.0 they named no mechanics, and had revenues by pair of types."""
    if "mechanics" in given:
        return given
    types, table = space.shape[0], given.get("revenues")
    revenues = table and [0, *np.array(table)[~np.eye(types, dtype=bool)].tolist(), 0]
    mechanics = PairedMechanics(types, round(float(space.high[0])) - 1)
    return {"mechanics": mechanics.to_dict(), "revenues": revenues, "mate_all": bool(revenues)}


def drop_stored_revenues(weights: dict[str, Any], prefix: str) -> None:
    """0.1.0 stored what the actions earn a second time, under another name."""
    weights.pop(f"{prefix}revenues", None)
