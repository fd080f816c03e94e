"""Assembly problems to test on, and that model restated in plain Python.

A plain state is (counts, last change, regime), where the last change is None or (kind, sign).
"""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy import optimize

import type_mating as tm

import helpers


def small(**changes):
    return tm.AssemblyProblem(
        rates={"frame": 0.5, "wheel": 1.2, "bell": 0.3},
        recipes=[{"frame": 1, "wheel": 2}, {"frame": 1, "wheel": 1, "bell": 1}],
        values=[10, 7],
        holding_cost=[0.2, 0.1, 0.05],
        capacity=2,
        scrap=[1, -0.5, 0],
        name="carts",
    ).replace(**changes)


_THREE = {
    "rates": [[0.5, 1.2, 0.3], [1, 0.1, 0], [0, 2, 1]],
    "switch_rates": [[0, 0.2, 0], [0, 0, 0.1], [0.3, 0.05, 0]],
}
_TWO = {"rates": [[0.5, 1.2, 0.3], [0.9, 0.1, 0]], "switch_rates": [[0, 0.2], [0.1, 0]]}
CORNERS = {
    "a shared store": small(store=[0, 1, 0]),
    "stores out of order": small(store=[1, 0, 1], capacity=[2, 1]),
    "capacity 0": small(capacity=0),
    "one store of capacity 0": small(capacity=[0, 2, 1]),
    "a kind that never arrives": small(rates=[0.5, 1.2, 0]),
    "a kind in no recipe": small(recipes=[[1, 2, 0], [1, 1, 0]]),
    "a recipe too large for its store": small(recipes=[[1, 5, 0], [1, 1, 1]]),
    "negative values": small(values=[-1, -7], scrap=-3),
    "fast perishing": small(perish_rate=[30, 0, 4], perish_value=[-2, 0, 5], store=[0, 1, 0]),
    "stock that can never fall": small(recipes=[[1, 0, 0], [0, 4, 0]]),
    "no holding cost": small(holding_cost=0),
    "three regimes": small(**_THREE, perish_rate=0.1, capacity=1),
}
HIDDEN = {
    "two hidden regimes": small(**_TWO, hidden=True, perish_rate=[0.3, 0, 0.1], perish_value=-1),
    "three hidden regimes": small(**_THREE, hidden=True, capacity=1),
}


@st.composite
def problems(draw, kinds=(1, 3), recipes=(1, 4), capacity=2, regimes=(1, 3), hidden=(False,)):
    """Valid problems with ties, absent kinds, shared stores and stores of capacity 0 among them."""
    k, j, r = (draw(st.integers(*each)) for each in (kinds, recipes, regimes))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    store = np.unique(random.integers(k, size=k), return_inverse=True)[1]
    rates = random.choice([0, 0.3, 1, 2], (r, k))
    rates[0, random.integers(k)] = 1
    parts = random.choice([0, 0, 0, 1, 1, 2, 4], (j, k)) * (random.random((j, k)) < 3 / k)
    ring = np.roll(np.eye(r), 1, axis=1) + random.integers(2, size=(r, r))
    switches = ring * random.choice([0.02, 0.15], (r, r)) * (1 - np.eye(r))
    return tm.AssemblyProblem(
        rates=rates,
        recipes=np.maximum(parts, np.eye(k, dtype=int)[random.integers(k, size=j)]),
        values=random.integers(-2, 12, j),
        holding_cost=random.choice([0, 0.05, 0.3, 5], k),
        capacity=random.integers(0, capacity + 1, store.max() + 1),
        store=store,
        scrap=random.integers(-3, 3, k),
        perish_rate=random.choice([0, 0, 0.1, 8], k) * random.integers(2),
        perish_value=random.integers(-3, 3, k),
        switch_rates=switches if r > 1 else None,
        hidden=r > 1 and draw(st.sampled_from(hidden)),
    )


class Plain:
    def __init__(self, problem):
        self.problem, self.kinds = problem, len(problem.kinds)
        self.rates = np.atleast_2d(problem.rates)
        self.stores = [np.flatnonzero(problem.store == s) for s in range(problem.store.max() + 1)]
        self.room = np.broadcast_to(problem.capacity, len(self.stores))
        self.rate = self.rates.sum(axis=1).max() + sum(
            room * problem.perish_rate[kinds].max()
            for kinds, room in zip(self.stores, self.room, strict=True)
        )
        self.takes = [np.zeros(self.kinds, int), *problem.recipes, *np.eye(self.kinds, dtype=int)]
        self.earns = [0, *problem.values, *problem.scrap]
        moves = np.zeros((1, 1)) if problem.switch_rates is None else problem.switch_rates
        self.switches = moves / self.rate + np.diag(1 - moves.sum(axis=1) / self.rate)
        balance = np.vstack([self.switches.T - np.eye(len(moves)), np.ones(len(moves))])
        self.shares = np.linalg.lstsq(balance, np.eye(len(balance))[-1])[0]

    def over(self, counts):
        stores = zip(self.stores, self.room, strict=True)
        return sum(max(np.array(counts)[kinds].sum() - room, 0) for kinds, room in stores)

    def legal(self, counts):
        return [min(counts - parts) >= 0 and not self.over(counts - parts) for parts in self.takes]

    def act(self, counts, action):
        """The action carried out, the counts held, its revenue and the holding cost."""
        allowed = self.legal(counts)
        if not allowed[action]:
            action = 0 if allowed[0] else max(np.flatnonzero(allowed), key=self.earns.__getitem__)
        held = counts - self.takes[action]
        return action, held, self.earns[action], self.problem.holding_cost @ held / self.rate

    def events(self, held, regime):
        """Each last change with its chance and what it earns, in the documented order."""
        perishing = held * self.problem.perish_rate / self.rate
        events = [((k, 1), self.rates[regime, k] / self.rate, 0) for k in range(self.kinds)]
        events += [((k, -1), perishing[k], self.problem.perish_value[k]) for k in range(self.kinds)]
        return [*events, (None, max(1 - sum(event[1] for event in events), 0), 0)]

    def changed(self, held, change):
        return tuple(
            n + (change[1] if change and change[0] == k else 0) for k, n in enumerate(held)
        )

    def observe(self, state):
        counts, change, regime = state
        if self.problem.hidden:
            return [*counts, *self.changed([0] * self.kinds, change)]
        return [*counts, *(np.eye(len(self.rates))[regime] if len(self.rates) > 1 else ())]

    def start(self, draws):
        regime = helpers.outcome(self.shares, next(draws) % 2**32) if len(self.rates) > 1 else 0
        return (0,) * self.kinds, None, regime

    def follow(self, held, regime, bits):
        """The next state by the documented generator, and what its event earns."""
        events = self.events(held, regime)
        change, _, earned = events[helpers.outcome([event[1] for event in events], bits >> 32)]
        regime = helpers.outcome(self.switches[regime], bits % 2**32)
        return (self.changed(held, change), change, regime), earned

    def states(self):
        """Every state. The last change is kept only where it is shown."""
        stocks = itertools.product(range(self.room.max() + 2), repeat=self.kinds)
        changes = [None, *itertools.product(range(self.kinds), (1, -1))]
        changes = changes if self.problem.hidden else [None]
        stocks = [stock for stock in stocks if self.over(stock) <= 1]
        states = itertools.product(stocks, changes, range(len(self.rates)))
        return {state: number for number, state in enumerate(states)}

    def step(self, numbers, state, action):
        """A step's expected reward, and the law of the next state."""
        _, held, reward, cost = self.act(np.array(state[0]), action)
        law = np.zeros(len(numbers))
        for change, chance, earned in self.events(held, state[2]):
            reward += chance * earned
            shown = change if self.problem.hidden else None
            for regime, odds in enumerate(self.switches[state[2]] if chance > 0 else ()):
                law[numbers[self.changed(held, change), shown, regime]] += chance * odds
        return reward - cost, law

    def linear_programme(self):
        """The optimal gain: the best long-run frequencies of states and actions."""
        numbers, rewards, flows = self.states(), [], []
        for state, k in numbers.items():
            for action in np.flatnonzero(self.legal(np.array(state[0]))):
                reward, law = self.step(numbers, state, action)
                rewards.append(-reward)
                flows.append(np.append(law - np.eye(1, len(numbers), k)[0], 1))
        balance = {"A_eq": np.transpose(flows), "b_eq": [0] * len(numbers) + [1]}
        tight = {"primal_feasibility_tolerance": 1e-10}  # regimes may switch once in 1,000 steps
        result = optimize.linprog(rewards, **balance, options=tight)
        assert result.success, result.message
        return -result.fun * self.rate

    def dense_gain(self, policy):
        numbers = self.states()
        answers = policy(np.array([self.observe(state) for state in numbers], np.float32))
        steps = [self.step(numbers, *each) for each in zip(numbers, answers, strict=True)]
        rewards, matrix = map(np.array, zip(*steps, strict=True))
        return helpers.long_run_shares(matrix) @ rewards * self.rate
