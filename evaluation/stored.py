"""A policy as data, so that anyone can score it again without the code that made it.

The file is a NumPy `.npz` archive with a `format_version`. A policy that was evaluated exactly is
a table with a row for each of its decisions, in the states that it reaches: `observations` (C, O),
`actions` (C,) and `probabilities` (C,). One that was simulated is its `play` (steps, lanes): the
action that each lane chose at each step, on the arrivals of `seed`, in a simulation of `periods`
(0 for the default length). Reading unpickles nothing.
"""

from __future__ import annotations

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from type_mating.baselines.exact.chain import Chain
from type_mating.baselines.policies import Recurrent, Rule
from type_mating.baselines.simulation import LANES, Simulation
from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import InputError
from type_mating.core.storage import check_version
from type_mating.envs.interface.problem import BaseProblem

FORMAT_VERSION = 1
MOST_BYTES = 2**28  # of a file's arrays, unpacked
# The arrays of each kind of file, with the kinds of their numbers and their dimensions.
_TABLE = {"observations": ("iu", 2), "actions": ("iu", 1), "probabilities": ("f", 1)}
_PLAY = {"play": ("iu", 2), "seed": ("iu", 0), "periods": ("iu", 0)}


class PolicyTable(Rule):
    """A policy that is known only in the states that it reaches."""

    def __init__(self, problem: BaseProblem, states: Ints, actions: Ints, chances: Floats) -> None:
        self.problem, self._index = problem, problem.mechanics.new_index()
        rows = self._index.add(states)
        shape = self._index.size, problem.num_actions
        self._chances = scipy.sparse.csr_array((chances, (rows, actions)), shape)

    def knows(self, states: Ints) -> Bools:
        """(B,): in which states it has an answer."""
        return np.asarray(self._index.find(states) >= 0)

    @property
    def is_distribution(self) -> bool:
        """Whether the probabilities in each state sum to 1."""
        return bool(np.allclose(self._chances.sum(axis=1), 1, rtol=0, atol=1e-9))

    def decide(self, states: Ints) -> Array:
        """Actions (B,), or probabilities (B, A) if it draws at random in any state."""
        rows = self._index.find(states)
        if (rows < 0).any():
            state = states[rows.argmin(), : self.problem.mechanics.observation_size]
            raise InputError(
                f"The stored policy has no action for the state {state.tolist()}. A sweep keeps a "
                "policy only in the states that it reaches on the sweep's own problem."
            )
        if self._chances.nnz == self._index.size:
            return np.asarray(self._chances.indices[rows], np.int64)
        return np.asarray(self._chances[rows].toarray())


class RecordedPlay(Recurrent):
    """The actions that a policy chose in one simulation. They mean nothing on other arrivals."""

    reason = "only its play was kept, since it has memory or reaches too many states"

    def __init__(self, problem: BaseProblem, actions: Array, seed: int, periods: int) -> None:
        self.problem, self._actions = problem, actions
        self.seed, self.periods = seed, periods or None

    def initial(self, lanes: int) -> Any:
        """Raise an `InputError`, since only `replay` can play it."""
        raise InputError(f"The policy cannot be played anew: {self.reason}.")

    def replay(self, problem: BaseProblem) -> Recurrent:
        """A policy that takes the recorded actions, for a simulation of `seed` and `periods`."""
        if problem != self.problem:
            raise InputError(f"The policy cannot be scored on another problem: {self.reason}.")

        def step(observations: Array, time: int) -> tuple[Array, int]:
            if time == len(self._actions):
                raise InputError(f"The recorded play ends early, after {time:,} steps.")
            return self._actions[time].astype(np.int64), time + 1

        return Recurrent(step, lambda lanes: 0)


def policy_bytes(source: Chain | Simulation, seed: int, periods: int | None) -> bytes | None:
    """The file for the policy behind an evaluation; None if it would pass `MOST_BYTES`."""
    arrays: dict[str, Any]
    if isinstance(source, Chain):
        arrays = _decisions(source)
    elif source.play is None:
        return None
    else:
        arrays = {"play": source.play, "seed": seed, "periods": periods or 0}
    if sum(np.asarray(array).nbytes + 1024 for array in arrays.values()) > MOST_BYTES:
        return None
    file = io.BytesIO()
    np.savez_compressed(file, format_version=FORMAT_VERSION, **arrays)
    return file.getvalue()


def _decisions(chain: Chain) -> dict[str, Any]:
    """A chain's decisions as a table, sorted and stored by column so that it compresses well."""
    mechanics = chain.problem.mechanics
    # States that differ in a hidden regime alone are one observation, so the first stands for all.
    seen = mechanics.new_index().add(mechanics.as_seen(chain.observed))
    kept = np.isin(chain.decided_in, np.unique(seen, return_index=True)[1])
    observations = chain.observed[chain.decided_in[kept], : mechanics.observation_size]
    order = np.lexsort(observations.T[::-1])
    return {
        "observations": np.asfortranarray(observations[order]),
        "actions": chain.chosen[kept][order].astype(np.uint16),
        "probabilities": chain.chances[kept][order],
    }


def read_policy(path: Path, problem: BaseProblem) -> PolicyTable | RecordedPlay:
    """The policy in a file that may come from anyone.

    Raises:
        InputError: if the file is missing, oversized or malformed, or is not for the problem.
    """
    arrays = _arrays_in(path)
    version = arrays.pop("format_version", np.array(None))
    number = version.item() if version.ndim == 0 and version.dtype.kind in "iu" else None
    check_version({"format_version": number}, FORMAT_VERSION, path)
    layout = _PLAY if "play" in arrays else _TABLE
    for name, (kinds, dimensions) in layout.items():
        array = arrays.get(name)
        if array is None or array.dtype.kind not in kinds or array.ndim != dimensions:
            raise InputError(f"{path} is malformed: {name} is missing, or of another type.")
    actions = arrays["play" if "play" in arrays else "actions"]
    if not actions.size or actions.min() < 0 or actions.max() >= problem.num_actions:
        raise InputError(f"{path} is malformed: an action is from 0 to {problem.num_actions - 1}.")
    if layout is _TABLE:
        return _table_of(path, problem, arrays)
    if actions.shape[1] != LANES:
        raise InputError(f"{path} is malformed: a play has {LANES} lanes.")
    return RecordedPlay(problem, actions, int(arrays["seed"]), int(arrays["periods"]))


def _arrays_in(path: Path) -> dict[str, Array]:
    if not path.is_file():
        raise InputError(f"The stored policy {path} is missing.")
    size = path.stat().st_size
    try:
        if size <= MOST_BYTES:
            with zipfile.ZipFile(path) as archive:  # it never unpacks more than it declares
                if len(archive.namelist()) > 1 + len(_TABLE):
                    raise ValueError("it has too many arrays.")
                size = sum(member.file_size for member in archive.infolist())
                if size <= MOST_BYTES:
                    return {
                        name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                        for name in archive.namelist()
                    }
    except Exception as error:  # zipfile and NumPy raise many kinds
        raise InputError(f"{path} is malformed: {error!s:.200}") from error
    raise InputError(f"{path} holds {size:,} bytes; a stored policy has at most {MOST_BYTES:,}.")


def _table_of(path: Path, problem: BaseProblem, arrays: Mapping[str, Array]) -> PolicyTable:
    mechanics = problem.mechanics
    observations, actions, chances = (arrays[name] for name in _TABLE)
    shape = len(actions), mechanics.observation_size
    if observations.shape != shape or chances.shape != actions.shape:
        raise InputError(f"{path} is malformed: its arrays do not fit each other or the problem.")
    states, valid = mechanics.whole_states(np.ascontiguousarray(observations, float))
    if not valid.all():
        state = observations[valid.argmin()].tolist()
        raise InputError(f"{path} is malformed: {state} is no state of {problem.name}.")
    table = PolicyTable(problem, states, actions, chances.astype(float))
    if not ((chances > 0).all() and table.is_distribution):
        raise InputError(f"{path} is malformed: a state's probabilities are above 0 and sum to 1.")
    return table
