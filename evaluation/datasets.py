"""A policy's transitions, recorded for offline learning and off-policy evaluation."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import io
import json
import re
import shutil
import warnings
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from type_mating.baselines.exact.budget import memory_budget
from type_mating.baselines.markov_check import markov_check, own_randomness
from type_mating.baselines.policies import Recurrent, Rule, player, sample
from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import (
    InputError,
    MissingExtraError,
    TooLargeError,
    notify,
    real_number,
    whole_number,
)
from type_mating.core.progress import progress_bar
from type_mating.core.storage import PathLike, refuse_overwrite, write_whole
from type_mating.envs.interface.lanes import NO_LIMIT
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.interface.streams import seeded_streams
from type_mating.envs.problems import ProblemLike, load_problem, problem_to_dict

from .adapters import Preprocess
from .resolving import resolve

FORMAT_VERSION = 1
_LANES = 4096
_EPISODES = 256  # written to Minari at once
_MINARI_ID = re.compile(r"(\w[-\w]+/)*\w[-\w]*-v\d+")


@dataclass(frozen=True, eq=False)
class Dataset:
    """N steps, episode after episode. Each episode starts from empty stock; none terminates.

    Attributes:
        episode_steps: the length of every episode but the last, which may be shorter.
        observations, next_observations: (N, D) float32, before and after the step.
        masks, next_masks: (N, A) bool, the legal actions of those.
        actions: (N,) int64. An illegal choice is recorded as the action carried out.
        probabilities: (N,) float64, the chance that this action would be carried out; NaN for a
            function that draws actions itself, or has a memory that it does not declare.
        rewards: (N,) float64.
        truncated: (N,) bool, true at the last step of each episode.
        seeds: (episodes,) int64; `env.reset(seed=...)` repeats an episode's arrivals.
    """

    problem: BaseProblem
    epsilon: float
    episode_steps: int
    observations: Array = field(repr=False)
    masks: Bools = field(repr=False)
    actions: Ints = field(repr=False)
    probabilities: Floats = field(repr=False)
    rewards: Floats = field(repr=False)
    next_observations: Array = field(repr=False)
    next_masks: Bools = field(repr=False)
    truncated: Bools = field(repr=False)
    seeds: Ints = field(repr=False)

    def __len__(self) -> int:
        return len(self.actions)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write an .npz file of the attributes, for `numpy.load`. `problem` is JSON text.

        Raises:
            InputError: if the file exists and `force` is false.
        """
        refuse_overwrite(path, force)
        problem, file = json.dumps(problem_to_dict(self.problem)), io.BytesIO()
        arrays: dict[str, Any] = vars(self) | {"problem": problem, "format_version": FORMAT_VERSION}
        np.savez_compressed(file, **arrays)
        write_whole(path, file.getvalue(), force=force)

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Write a Minari dataset, in Minari's own folder.

        An episode's `infos` hold `action_mask` and `action_probability`, with a row for each
        observation. No action follows the last observation, so its probability is NaN.

        Args:
            dataset_id: such as "type-mating/h2-v0".
            metadata: for `minari.create_dataset_from_buffers`, such as `author`.

        Returns:
            The dataset, as `minari.load_dataset` gives it.

        Raises:
            InputError: if the id is taken, or is one that Minari could not list.
            MissingExtraError: if the extra `offline` is not installed.
        """
        try:
            import h5py  # noqa: F401
            import minari
            from minari.data_collector import EpisodeBuffer
            from minari.storage import get_dataset_path
        except ImportError as error:
            raise MissingExtraError("offline") from error
        if not isinstance(dataset_id, str) or not _MINARI_ID.fullmatch(dataset_id):
            raise InputError(
                f"dataset_id is {dataset_id!r}; give a name and a version, with folders before "
                'them if you like, as in "type-mating/h2-v0".'
            )
        *folders, _ = dataset_id.split("/")
        for depth, name in enumerate(folders, 1):
            # Minari takes whatever holds a "data" for a dataset, and looks no deeper.
            if (
                name.lower() == "data"
                or get_dataset_path("/".join(folders[:depth]) + "/data").exists()
            ):
                raise InputError(
                    f"dataset_id is {dataset_id!r}, but Minari keeps a dataset's own files in a "
                    f"folder named {name!r}; give another folder."
                )
        if (folder := get_dataset_path(dataset_id)).exists():
            raise InputError(
                f"The Minari dataset {dataset_id} exists; choose another version, or remove it "
                "with minari.delete_dataset."
            )
        spec = dataclasses.replace(
            gym.spec(self.problem.model.env_id),
            kwargs={"problem": problem_to_dict(self.problem)},
            max_episode_steps=self.episode_steps,
        )
        described = f"{self.problem}. A share {self.epsilon:g} of the actions is random."
        metadata = {"description": described, "requirements": ["type-mating"]} | metadata
        count = len(self.seeds)
        with contextlib.ExitStack() as on_failure, warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"`\w+` is set to None")
            on_failure.callback(shutil.rmtree, folder, ignore_errors=True)
            written = minari.create_dataset_from_buffers(dataset_id, [], spec, **metadata)
            with progress_bar(f"Writing {dataset_id}") as update:
                for first in range(0, count, _EPISODES):
                    numbers = range(first, min(first + _EPISODES, count))
                    episodes = [EpisodeBuffer(**self._episode(number)) for number in numbers]
                    written.update_dataset_from_buffer(episodes)
                    update(numbers.stop / count, "")
            on_failure.pop_all()
        return minari.load_dataset(dataset_id)

    def _episode(self, number: int) -> dict[str, Any]:
        steps = slice(number * self.episode_steps, (number + 1) * self.episode_steps)
        masks = np.vstack([self.masks[steps], self.next_masks[steps][-1]]).view(np.int8)
        probabilities = np.append(self.probabilities[steps], np.nan)
        return {
            "seed": int(self.seeds[number]),
            "observations": np.vstack(
                [self.observations[steps], self.next_observations[steps][-1]]
            ),
            "actions": self.actions[steps],
            "rewards": self.rewards[steps],
            "terminations": np.zeros_like(self.truncated[steps]),
            "truncations": self.truncated[steps],
            "infos": {"action_mask": masks, "action_probability": probabilities},
        }


def collect(
    problem: ProblemLike,
    policy: Any,
    steps: int,
    epsilon: float = 0.1,
    seed: int = 0,
    *,
    episode_steps: int | None = None,
    deterministic: bool = True,
    preprocess: Preprocess | None = None,
    mask: bool = True,
) -> Dataset:
    """Record `steps` steps of a policy.

    Args:
        problem: a name, a problem file or a problem.
        policy: whatever `evaluate` takes. A `Recurrent` starts each episode with a new memory.
        steps: how many to record.
        epsilon: the chance, at each step, of a legal action drawn at random in the policy's place.
        seed: for the arrivals and the draws. Different seeds share no episodes.
        episode_steps: by default, the environment's time limit.
        deterministic: as in `evaluate`, like `preprocess` and `mask`.

    Returns:
        The steps, episode after episode.

    Raises:
        TooLargeError: if the steps do not fit the memory budget.

    Examples:
        >>> import type_mating as tm
        >>> tm.collect("paper-11", "h2", steps=50).observations.shape
        (50, 4)
    """
    problem = load_problem(problem)
    policy = resolve(problem, policy, deterministic, preprocess=preprocess, mask=mask)
    mechanics = problem.mechanics
    steps, seed = whole_number("steps", steps, 1), whole_number("seed", seed, 0)
    epsilon = real_number("epsilon", epsilon, 0, 1)
    given = problem.model.episode_steps if episode_steps is None else episode_steps
    episode_steps = whole_number("episode_steps", given, 1)
    length = min(episode_steps, steps)
    count, step_bytes = -(-steps // length), 10 * mechanics.size + 2 * mechanics.num_actions + 33
    if count * length * step_bytes > memory_budget():
        raise TooLargeError(
            f"steps is {steps:,}, and at {step_bytes} bytes a step the memory budget holds "
            f"{int(memory_budget() / step_bytes):,}. Collect in parts, each with its own seed, or "
            "raise the budget with set_memory_budget."
        )
    digest = hashlib.blake2b(f"collect {seed}".encode(), digest_size=7).digest()
    seeds, random = int.from_bytes(digest) + np.arange(count), np.random.default_rng(seed)
    states = np.empty((count, length + 1, mechanics.size), np.int16)
    actions, (chances, rewards) = np.empty((count, length), np.int64), np.empty((2, count, length))
    with progress_bar(f"Collecting on {problem.name}") as update, own_randomness(seed=seed):
        for first in range(0, count, _LANES):
            part = slice(first, first + _LANES)
            lanes = problem.model.lanes([problem], seeded_streams(seeds[part].tolist()), None)
            outcome, states[part, 0] = lanes.new_result(), lanes.states
            act = player(problem, policy, len(lanes.states))
            for step in range(length):
                answer = act(lanes.states)
                taken, chances[part, step] = _draw(problem, answer, lanes.states, epsilon, random)
                lanes.step(taken, NO_LIMIT, False, outcome)
                actions[part, step], rewards[part, step] = taken, outcome.money[0]
                states[part, step + 1] = lanes.states
                update((first + len(taken) * step / length) / count, "")

    def rows(array: Array) -> Array:
        return np.ascontiguousarray(array.reshape(-1, *array.shape[2:])[:steps])

    before, after = rows(states[:, :-1]), rows(states[:, 1:])
    if epsilon < 1 and not isinstance(policy, Rule | Recurrent):
        (met := mechanics.new_index()).add(before)
        if reason := markov_check(problem, policy, met.states):
            chances[:] = np.nan
            notify(f"The probabilities of the policy's actions are recorded as NaN: {reason}.")
    truncated = np.zeros(steps, bool)
    truncated[length - 1 :: length] = truncated[-1] = True
    return Dataset(
        problem,
        epsilon,
        episode_steps,
        observations=mechanics.observe(before),
        masks=mechanics.legal(before),
        actions=rows(actions),
        probabilities=rows(chances),
        rewards=rows(rewards),
        next_observations=mechanics.observe(after),
        next_masks=mechanics.legal(after),
        truncated=truncated,
        seeds=seeds,
    )


def _draw(
    problem: BaseProblem, answer: Array, states: Ints, epsilon: float, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """(B,): a legal action for each state, given the policy's answer, and its probability."""
    model = problem.model
    masks = model.mechanics.legal(states)
    legal = np.count_nonzero(masks, axis=1)
    exploring = np.flatnonzero(random.random(len(states)) < epsilon)
    if answer.ndim == 1:
        usual = model.resolve(states, answer)
        taken = usual.copy()
        taken[exploring] = sample(masks[exploring], random)
        chance = taken == usual
    else:
        rows, illegal = np.nonzero((answer > 0) & ~masks)
        instead = model.resolve(states[rows], np.ascontiguousarray(illegal))
        np.add.at(answer, (rows, instead), answer[rows, illegal])
        answer[rows, illegal] = 0
        taken = sample(answer, random)
        taken[exploring] = sample(masks[exploring], random)
        chance = answer[np.arange(len(states)), taken]
    return taken, (1 - epsilon) * chance + epsilon / legal
