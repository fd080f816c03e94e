"""Learning on a thousand lanes at once, some of which see the same arrivals."""

from __future__ import annotations

from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3.common.base_class import BaseAlgorithm

from type_mating.core.arrays import Bools
from type_mating.core.errors import InputError

from .vec_env import CompiledVecEnv


class QuietVecEnv(CompiledVecEnv):
    """Makes no object for each lane, which would take a tenth of a training's time.

    Lanes with nothing to tell share one info, and the masks of all lanes come as one
    array, in a list of one, which sb3-contrib stacks as it would a list of rows.
    """

    def _blank_infos(self) -> list[dict[str, Any]]:
        return [{"TimeLimit.truncated": False}] * self.num_envs

    def _mask_rows(self, masks: Bools) -> Any:
        return [masks]


class ManyLanes(BaseAlgorithm):
    """Spares an algorithm the search of every lane's info for an episode, when none has ended."""

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        if dones is None or dones.any():
            super()._update_info_buffer(infos, dones)


class ManyLanesPPO(ManyLanes, MaskablePPO):
    """`MaskablePPO`, which learns exactly as it does without `ManyLanes`."""


def check_groups(lanes: int, group_size: int) -> None:
    """Raise unless the lanes make whole groups, and leave something to compare a lane with."""
    if lanes % group_size or lanes == 1:
        raise InputError(
            f"The environment has {lanes} lanes, but this agent learns by comparing them in groups "
            f"of {group_size}. Give it make_sb3_env(problem, {256 * group_size}, "
            f"group_size={group_size})."
        )
