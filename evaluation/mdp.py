"""A problem as the tables of a Markov decision process, for anyone's solver or tabular learner."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from type_mating.baselines.exact.budget import budget_in_words, count_states, memory_budget
from type_mating.core.arrays import Array, Bools, Floats, Ints
from type_mating.core.errors import TooLargeError, whole_number
from type_mating.core.index import StateIndex
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.problems import ProblemLike, load_problem

_BLOCK = 2**20  # pairs of a state and an action


class Pairs(NamedTuple):
    """The L legal pairs of a state and an action, by rising state and then action."""

    states: Ints  # (L,): the state's number
    actions: Ints  # (L,)
    reward: Floats  # (L,)
    transition: scipy.sparse.csr_array  # (L, S)


@dataclass(frozen=True, eq=False)
class MDP:
    """A step of the environment, with S states and A actions. `start` says where episodes begin.

    An illegal action has the reward and the transitions of the action that the environment
    carries out in its place. The arrays are read-only.
    """

    problem: BaseProblem
    # An action leaves one of the first H states as its afterstate, and an event follows.
    known: StateIndex = field(repr=False)
    arrivals: scipy.sparse.csr_array = field(repr=False)  # (H, S)
    earnings: Floats = field(repr=False)  # (H,)

    @property
    def states(self) -> Ints:
        """(S, D) int16: each state, as the environment shows it."""
        return _read_only(self.known.states)

    @functools.cached_property
    def start(self) -> Floats:
        """(S,): the chance of beginning in each state. Without regimes, it is 1 for state 0."""
        states, chances = self.problem.model.starts
        return _read_only(np.bincount(self.known.find(states), chances, self.known.size))

    @property
    def steps_per_period(self) -> float:
        """What the mean reward of a step is multiplied by, to give the gain."""
        return self.problem.model.steps_per_period

    def index(self, observations: ArrayLike) -> Any:
        """The number of an observation's state, or (B,) for a batch. A non-state is an error."""
        numbers = self.known.find(self.problem.mechanics.as_states(observations))
        return numbers.astype(np.int64) if np.ndim(observations) == 2 else int(numbers[0])

    @functools.cached_property
    def mask(self) -> Bools:
        """(S, A) bool: which actions are legal."""
        return _read_only(self.problem.mechanics.legal(self.known.states))

    @functools.cached_property
    def reward(self) -> Floats:
        """(S, A) float64: the expected reward of a step."""
        reward = np.empty((self.known.size, self.problem.num_actions))
        for rows, block in self.by_action(self.known.states, lambda h, r: r + self.earnings[h]):
            reward[rows] = block
        return _read_only(reward)

    def transition(self, action: int) -> scipy.sparse.csr_array:
        """(S, S) float64: the probability of going from a row's state to a column's."""
        action = whole_number("action", action, 0, self.problem.num_actions - 1)
        return self.arrivals[self.outcomes(self.known.states, action)[0]]

    def pairs(self) -> Pairs:
        """The legal state-action pairs alone, as QuantEcon and linear programmes take them."""
        states, actions = np.nonzero(self.mask)
        row_bytes = 64 + 16 * int(np.diff(self.arrivals.indptr).max())
        require_room(self.problem, "its state-action pairs", len(states) * row_bytes)
        held, revenue = self.outcomes(self.known.states[states], actions)
        return Pairs(states, actions, revenue + self.earnings[held], self.arrivals[held])

    def outcomes(self, states: Ints, actions: Ints | int) -> tuple[Ints, Floats]:
        """The numbers (B,) of the afterstates that actions leave, and their revenues."""
        chosen = np.full(len(states), actions, np.int64)
        _, held, revenue = self.problem.model.carry_out(states, chosen)
        return self.known.find(held), revenue

    def by_action(
        self, states: Ints, worth: Callable[[Ints, Floats], Floats]
    ) -> Iterator[tuple[slice, Floats]]:
        """The `worth` of every action's `outcomes`, as a table for each block of the states."""
        size = _BLOCK // self.problem.num_actions + 1
        with progress_bar(f"Trying each action on {self.problem.name}") as update:
            for first in range(0, len(states), size):
                batch = states[first : first + size]
                masks = self.problem.mechanics.legal(batch)
                # Every illegal action does what waiting does, or what is forced in its place.
                waiting = worth(*self.outcomes(batch, WAIT))
                block = np.repeat(waiting[:, None], masks.shape[1], axis=1)
                rows, actions = np.nonzero(masks)
                block[rows, actions] = worth(*self.outcomes(batch[rows], actions))
                yield slice(first, first + size), block
                update(first / len(states), "")


def mdp(problem: ProblemLike) -> MDP:
    """List a problem's states, rewards and transitions.

    Args:
        problem: a name, a problem file or a problem.

    Returns:
        The tables: `.states`, `.mask`, `.reward` and `.transition(action)`.

    Raises:
        TooLargeError: if they do not fit the memory budget.
        InputError: if the regime is hidden, so that an observation is not a state.

    Examples:
        >>> import type_mating as tm
        >>> tables = tm.mdp(tm.load_problem("paper-11").replace(capacity=1))
        >>> tables.states.shape, tables.transition(0).shape
        ((55, 4), (55, 55))
    """
    problem = load_problem(problem)
    return build_mdp(problem, "its tables", state_bytes=9 * problem.num_actions, move_bytes=40)


def build_mdp(problem: BaseProblem, what: str, state_bytes: float, move_bytes: float) -> MDP:
    """List the states, if the budget holds so many bytes for each state and each move."""
    model, mechanics = problem.model, problem.mechanics
    held, observed = mechanics.layer(mechanics.capacity)
    state_bytes += 6 * mechanics.size + 60
    needed = observed * state_bytes + held * model.num_events * move_bytes
    require_room(problem, what, needed if observed < 2**31 else np.inf)  # states are int32
    known = mechanics.index_of_all()
    arrivals = model.events(known, known.states[:held]).matrix(observed)
    arrivals.sum_duplicates()
    return MDP(problem, known, arrivals, model.earnings(known.states[:held]))


def require_room(problem: BaseProblem, what: str, needed: float) -> None:
    """Refuse work that takes more bytes than the memory budget."""
    if needed > memory_budget():
        limit, more = budget_in_words()
        raise TooLargeError(
            f"{problem.name} has {count_states(problem):.3g} states at capacity "
            f"{problem.capacity}, so {what} would pass {limit}. Lower the capacity with "
            f"problem.replace(capacity=...), or {more}."
        )


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
