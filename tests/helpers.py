"""Problems to test on, and the model restated in plain Python with nothing of the package's."""

import itertools
import warnings
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy import optimize

import type_mating as tm

ROOT = Path(__file__).parent.parent
LINE = ROOT / "examples" / "line"
STORED = ROOT / "tests" / "stored" / "v1"


def tolerance(left, right, holding_cost=0.05, capacity=8, **more):
    types = np.arange(len(left))
    values = 10 - 2 * np.abs(types[:, None] - types)
    return tm.Problem(values, left, right, holding_cost, capacity, **more)


def small():
    return tolerance([0.3, 0.4, 0.3], [0.2, 0.5, 0.3], name="small")


def panel(sites, holding_cost=0.1, capacity=40):
    plate = tm.Panel(sites, good=10, salvage=1)
    mixes = plate.probabilities(0.3), plate.probabilities(0.2)
    return tm.Problem(plate.values, *mixes, holding_cost, capacity, panel=plate)


CORNERS = {
    "one type": tolerance([1], [1]),
    "a type that never arrives": tolerance([0.5, 0, 0.5], [0.4, 0, 0.6], capacity=4),
    "no type in common": tolerance([0.6, 0.4, 0, 0], [0, 0, 0.3, 0.7], capacity=2),
    "one pair of types only": tolerance([1, 0], [0, 1], capacity=3),
    "equal values": tm.Problem(np.full((3, 3), 5), [0.2, 0.3, 0.5], [0.4, 0.4, 0.2], 0.1, 3),
    "zero values": tm.Problem(np.zeros((2, 2)), [0.5, 0.5], [0.5, 0.5], 0.1, 3),
    "negative values": tm.Problem([[-1, -4], [-3, -2]], [0.5, 0.5], [0.4, 0.6], 0.02, 5),
    "no holding cost": tolerance([0.3, 0.4, 0.3], [0.3, 0.4, 0.3], 0, capacity=4),
    "a huge holding cost": tolerance([0.3, 0.4, 0.3], [0.2, 0.5, 0.3], 1e4, capacity=4),
    "capacity 0": tolerance([0.3, 0.4, 0.3], [0.2, 0.5, 0.3], capacity=0),
    "capacity 1": tolerance([0.3, 0.4, 0.3], [0.2, 0.5, 0.3], capacity=1),
}


@st.composite
def problems(draw, types=(1, 4), capacity=(0, 4)):
    """Valid problems with ties, negative values, absent types and free holding among them."""
    count = draw(st.integers(*types))

    def integers(low, high, size):
        return np.array(draw(st.lists(st.integers(low, high), min_size=size, max_size=size)))

    matches = integers(-2, 12, count)
    losses = integers(0, 8, count * count).reshape(count, count) * (1 - np.eye(count))
    sides = [integers(0, 5, count) for _ in range(2)]
    for side in sides:
        side[draw(st.integers(0, count - 1))] += 1
    cost = draw(st.sampled_from([0.05, 0.3, 0.01, 0.0, 5.0]))
    values, mixes = np.minimum.outer(matches, matches) - losses, (s / s.sum() for s in sides)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tm.Notice)
        return tm.Problem(values, *mixes, cost, draw(st.integers(*capacity)))


def draws(seed):
    """The documented generator, in Python's integers."""

    def mix(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    state = mix(seed % 2**64)
    while True:
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        yield mix(state)


def outcome(chances, bits):
    return sum(round(2**32 * total) <= bits for total in np.cumsum(chances)[:-1].tolist())


def arrivals_of(problem, seed):
    for bits in draws(seed):
        yield outcome(problem.left, bits >> 32), outcome(problem.right, bits % 2**32)


def stock(n):
    return sum(count for count in n if count > 0)


def pairs(problem):
    return list(itertools.permutations(range(problem.num_types), 2))


def legal(problem, n):
    mated = [n[t] > 0 > n[u] for t, u in pairs(problem)]
    return [stock(n) <= problem.capacity, *mated, stock(n) > 0]


def assignment(values, left, right):
    table = values[np.ix_(*(np.repeat(np.arange(len(values)), side) for side in (left, right)))]
    return table[optimize.linear_sum_assignment(table, maximize=True)].sum()


def mate_all(problem, n):
    return assignment(problem.values, np.maximum(n, 0), np.maximum(np.negative(n), 0))


def act(problem, n, action):
    """The action carried out, the state held and the revenue."""
    allowed, n = legal(problem, n), list(n)
    if not allowed[action]:
        worth = {a: problem.values[pair] for a, pair in enumerate(pairs(problem), 1) if allowed[a]}
        action = 0 if allowed[0] else max(worth, key=worth.get)
    if action == 0:
        return action, tuple(n), 0.0
    if action == len(allowed) - 1:
        return action, (0,) * len(n), mate_all(problem, n)
    t, u = pairs(problem)[action - 1]
    n[t] -= 1
    n[u] += 1
    return action, tuple(n), problem.values[t, u]


def arrive(problem, n, t, u):
    """The next state and the match revenue."""
    if t == u:
        return n, problem.values[t, t]
    n, revenue = list(n), problem.values[t, t] * (n[t] < 0) + problem.values[u, u] * (n[u] > 0)
    n[t] += 1
    n[u] -= 1
    return tuple(n), revenue


def all_states(problem):
    most = problem.capacity + 1
    heads = itertools.product(range(-most, most + 1), repeat=problem.num_types - 1)
    return sorted((n for head in heads if stock(n := (*head, -sum(head))) <= most), key=stock)


def period(problem, numbers, held):
    """From a held state: the expected match revenue less holding cost, and the next state's law."""
    reward, law = -2 * problem.holding_cost * stock(held), np.zeros(len(numbers))
    for (t, u), chance in np.ndenumerate(np.outer(problem.left, problem.right)):
        following, revenue = arrive(problem, held, t, u)
        reward += chance * revenue
        law[numbers[following]] += chance
    return reward, law


def choices(problem, n, matings):
    """Each state that may be held after `n`, with the revenue of getting there."""
    if matings == "any":
        parts = itertools.product(*(range(min(c, 0), max(c, 0) + 1) for c in n))
        kept = [m for m in parts if sum(m) == 0 and stock(m) <= problem.capacity]
        return [(m, mate_all(problem, np.subtract(n, m))) for m in kept]
    allowed = legal(problem, n)[: -1 if matings == "one" else None]
    return [act(problem, n, action)[1:] for action in np.flatnonzero(allowed)]


def linear_programme(problem, matings="env"):
    """The optimal gain from empty stock, by the programme for chains with several classes."""
    numbers = {n: k for k, n in enumerate(all_states(problem))}
    size, rows, limits = len(numbers), [], []
    for n, k in numbers.items():
        own = np.eye(1, size, k)[0]
        for held, revenue in choices(problem, n, matings):
            reward, law = period(problem, numbers, held)
            rows += [np.r_[law - own, np.zeros(size)], np.r_[-own, law - own]]
            limits += [0, -revenue - reward]
    result = optimize.linprog(np.eye(1, 2 * size)[0], rows, limits, bounds=(None, None))
    assert result.success, result.message
    return result.x[0]


def dense_chain(problem, policy):
    """A policy's transition matrix and rewards over every state, the empty one first."""
    numbers = {n: k for k, n in enumerate(all_states(problem))}
    answers = np.asarray(policy(np.array(list(numbers), np.float32)))
    chances = answers if answers.ndim == 2 else np.eye(problem.num_actions)[answers]
    matrix, rewards = np.zeros((len(numbers),) * 2), np.zeros(len(numbers))
    for n, k in numbers.items():
        for action in np.flatnonzero(chances[k]):
            _, held, revenue = act(problem, n, action)
            reward, law = period(problem, numbers, held)
            matrix[k] += chances[k, action] * law
            rewards[k] += chances[k, action] * (revenue + reward)
    return matrix, rewards


def long_run_shares(matrix):
    limit = (matrix + np.eye(len(matrix))) / 2
    for _ in range(80):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit[0]


def dense_gain(problem, policy):
    matrix, rewards = dense_chain(problem, policy)
    return long_run_shares(matrix) @ rewards


def mutated(data):
    """Bytes with a few pieces cut, doubled or put in, for fuzzing a reader."""
    marks = [bytes([b]) for b in b'",;\t\n\r[]{}=.-09e \0\xff\xe9'] + [
        b"nan",
        b"1e999",
        b"true",
        b"9" * 30,
    ]
    edits = st.tuples(st.integers(0, len(data)), st.integers(0, 12), st.sampled_from([b"", *marks]))

    def apply(chosen):
        text = data
        for start, length, piece in chosen:
            text = text[:start] + piece + text[start + length // 3 * (length % 2) :]
        return text

    return st.lists(edits, min_size=1, max_size=4).map(apply) | st.integers(0, len(data)).map(
        lambda n: data[:n]
    )


def arbitrary_policy(problem, seed, stochastic=False):
    """A pure function that answers anyhow, illegally too."""
    random = np.random.default_rng(seed)
    weights, size = random.integers(1, 1000, problem.num_types), problem.num_actions
    table = (
        random.dirichlet(np.full(size, 0.5), 97) if stochastic else random.integers(size, size=97)
    )
    return lambda observations: table[(observations @ weights).astype(int) % 97]


NASTY = '=<b>$x_1$ & 50% #|\\input{a}</b> "é中" \x1b[31m--\r@'
