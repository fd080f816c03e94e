"""Queue problems to test on, and that model restated in plain Python."""

import itertools
import math

import numpy as np
from hypothesis import strategies as st
from scipy import optimize

import type_mating as tm

import helpers

NAN = math.nan


def small(**changes):
    fields = {"holding_cost": [0.1, 0.2, 0.1, 0.05], "capacity": 3, "scrap": -1, "name": "line"}
    return tm.QueueProblem([[10, 6], [NAN, 9]], [0.6, 0.4], [0.5, 0.5], **fields).replace(**changes)


_CORNERS = {
    "a side of one type": tm.QueueProblem([[5, 8, NAN]], [1], [0.3, 0.5, 0.2], 0.1, 2),
    "a type that fits nothing": small(values=[[10, 6], [NAN, NAN]], capacity=2),
    "nothing fits": small(values=[[NAN, NAN], [NAN, NAN]], capacity=1),
    "a type that never arrives": small(left=[1, 0], capacity=2),
    "capacity 0": small(capacity=0),
    "capacity 1": small(capacity=1),
    "no holding cost": small(holding_cost=0, capacity=2),
}
CORNERS = {
    f"{name}, {timing}": problem.replace(timing=timing)
    for name, problem in _CORNERS.items()
    for timing in ("random", "paced")
} | {"very unequal rates": small(left_rate=300, right_rate=0.5, scrap=0.1, capacity=2)}


@st.composite
def problems(draw, types=(1, 3), capacity=(0, 2)):
    """Valid problems with ties, pairs that don't fit, absent types and free holding among them."""
    m, n = draw(st.integers(*types)), draw(st.integers(*types))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    values = np.where(random.random((m, n)) < 0.25, NAN, random.integers(-2, 12, (m, n)))
    sides = [random.integers(0, 4, k) + np.eye(k)[random.integers(k)] for k in (m, n)]
    timing = draw(st.sampled_from(["random", "paced"]))
    rates = random.choice([0.2, 1, 1, 3], 2).tolist() if timing == "random" else (1, 1)
    cost, scrap = random.choice([0, 0.05, 0.3, 5], m + n), random.integers(-3, 3, m + n)
    mixes = (side / side.sum() for side in sides)
    return tm.QueueProblem(
        values, *mixes, cost, draw(st.integers(*capacity)), timing, *rates, scrap
    )


def actions(problem):
    """The parts that each action takes, and what it earns."""
    m, n = problem.values.shape
    pairs = [
        ((t, m + u), problem.scrap[t] + problem.scrap[m + u] if math.isnan(value) else value)
        for (t, u), value in np.ndenumerate(problem.values)
    ]
    return [((), 0.0), *pairs, *(((k,), problem.scrap[k]) for k in range(m + n))]


def without(state, parts):
    return tuple(count - (k in parts) for k, count in enumerate(state))


def legal(problem, state):
    m = len(problem.left)

    def allowed(parts):
        after = without(state, parts)
        within = state[-1] == 1 or max(sum(after[:m]), sum(after[m:-1])) <= problem.capacity
        return min(after) >= 0 and within and (problem.timing, len(parts)) != ("paced", 1)

    return [allowed(parts) for parts, _ in actions(problem)]


def act(problem, state, action):
    """The action carried out, the state held, its revenue and the holding cost."""
    allowed, table = legal(problem, state), actions(problem)
    if not allowed[action]:
        action = 0 if allowed[0] else max(np.flatnonzero(allowed), key=lambda a: table[a][1])
    held = without(state, table[action][0])
    cost = problem.holding_cost @ held[:-1]
    cost *= 1 - held[-1] if problem.timing == "paced" else 1 / rate(problem)
    return action, held, table[action][1], cost


def rate(problem):
    return problem.left_rate + problem.right_rate


def chances(problem, turn):
    left = 1 - turn if problem.timing == "paced" else problem.left_rate / rate(problem)
    return np.append(left * problem.left, (1 - left) * problem.right)


def arrive(problem, held, kind):
    counts = (count + (k == kind) for k, count in enumerate(held[:-1]))
    return (*counts, (1 - held[-1]) * (problem.timing == "paced"))


def arriving(problem, seed):
    """The documented generator: a function from the turn to the next kind of half."""
    draws = helpers.draws(seed)
    return lambda turn: helpers.outcome(chances(problem, turn), next(draws) >> 32)


def all_states(problem):
    m, n = problem.values.shape
    most, paced = problem.capacity + 1, problem.timing == "paced"
    states = []
    for counts in itertools.product(range(most + 1), repeat=m + n):
        left, right = sum(counts[:m]), sum(counts[m:])
        if max(left, right) <= most and (
            left - right in (0, 1) if paced else left + right < 2 * most
        ):
            states.append((*counts, (left - right) * paced))
    return states


def step(problem, numbers, state, action):
    """A step's reward, and the law of the next state."""
    _, held, revenue, cost = act(problem, state, action)
    law = np.zeros(len(numbers))
    for kind in np.flatnonzero(odds := chances(problem, held[-1])):
        law[numbers[arrive(problem, held, kind)]] += odds[kind]
    return revenue - cost, law


def linear_programme(problem):
    """The optimal gain: the best long-run frequencies of states and actions."""
    numbers = {state: k for k, state in enumerate(all_states(problem))}
    rewards, flows = [], []
    for state, k in numbers.items():
        for action in np.flatnonzero(legal(problem, state)):
            reward, law = step(problem, numbers, state, action)
            rewards.append(-reward)
            flows.append(np.append(law - np.eye(1, len(numbers), k)[0], 1))
    result = optimize.linprog(rewards, A_eq=np.transpose(flows), b_eq=[0] * len(numbers) + [1])
    assert result.success, result.message
    return -result.fun * rate(problem)


def dense_gain(problem, policy):
    numbers = {state: k for k, state in enumerate(all_states(problem))}
    answers = policy(np.array(list(numbers), np.float32))
    steps = [step(problem, numbers, *each) for each in zip(numbers, answers, strict=True)]
    rewards, matrix = map(np.array, zip(*steps, strict=True))
    return helpers.long_run_shares(matrix) @ rewards * rate(problem)
