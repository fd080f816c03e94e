"""Whether a Stable-Baselines3 model's last steps, as it remembers them, are those that were played.

A wrapper that the user wrote may do anything to observations and actions. But our environments
keep a trace of their last steps, and a model keeps its own in its buffer, so the two can be
compared without running the wrapper.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from type_mating.core.arrays import Array


def remembers_truly(model: Any, last: Array, factor: np.float32, normalised: bool) -> bool:
    """Whether the model saw the states times `factor`, and its actions were played as they were.

    Args:
        last: (N, D), the last observations that reached the model, or its `VecNormalize`.
    """
    try:
        bases = {id(base): base for base in model.env.get_attr("unwrapped")}.values()
        traces = [base._traced() for base in bases]
    except AttributeError:  # it is no environment of ours
        return False
    kept = min(len(own) for _, own in traces)
    states = np.concatenate([own[len(own) - kept - 1 :] for own, _ in traces], axis=1) * factor
    played = np.concatenate([own[len(own) - kept :] for _, own in traces], axis=1)
    if states.shape[1:] != last.shape:
        return False
    seen, sent = _remembered(model, kept)
    comparable = not normalised or hasattr(model, "replay_buffer")  # which keeps them raw
    # Asked from a callback, the model has yet to take in the step that was just played.
    for unseen in (0, 1):
        end = kept - unseen
        steps = min(len(sent), end)
        if steps < 1 - unseen:
            continue
        pairs = [(states[kept if normalised else end], last)]
        if comparable:
            pairs.append((states[end - steps : end], seen[len(seen) - steps :, :, : last.shape[1]]))
        if (
            np.array_equal(played[end - steps : end], sent[len(sent) - steps :])
            and all(np.allclose(true, own) for true, own in pairs)
            and (unseen or any(true.any() for true, _ in pairs))  # an empty stock proves nothing
        ):
            return True
    return False


def _remembered(model: Any, most: int) -> tuple[Array, Array]:
    """The observations (K, N, D) and the actions (K, N) of the last steps in the model's buffer."""
    buffer = model.replay_buffer if hasattr(model, "replay_buffer") else model.rollout_buffer
    rows = np.arange(buffer.pos - min(buffer.size(), most), buffer.pos)
    stored = buffer.observations, buffer.actions
    if getattr(buffer, "generator_ready", False):  # an update has laid it out lane by lane
        shape = buffer.n_envs, buffer.buffer_size, -1
        stored = stored[0].reshape(shape).swapaxes(0, 1), stored[1].reshape(shape).swapaxes(0, 1)
    return stored[0][rows], stored[1][rows, :, 0]
