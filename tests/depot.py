"""A third model, unlike both of the package's, which a user could install as a plug-in.

Parts gather at a depot and ship singly or three at once. Nothing is mated. The start is not zero,
holding is quadratic, a step may bring no part, the chances depend on the state, an arrival earns
money, a period is three steps, there are no layers, and the lanes are plain NumPy.
"""

import functools
from dataclasses import dataclass

import numpy as np

from type_mating.envs.interface.lanes import BAD_ACTION, NEEDS_RESET, Lanes
from type_mating.envs.interface.mechanics import Layer, Mechanics
from type_mating.envs.interface.model import Model
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.interface.scene import Scene

SHIPPED, EARNED, FEE = np.array([0, 1, 3]), np.array([0.0, 3.0, 15.0]), 0.5
# A part, a rise of the tide, or a fall: their chances at low tide (1) and at high tide (2).
MOVES = np.array([[1, 0], [0, 1], [0, -1]], np.int16)
CHANCES = np.array([[0.5, 0.5, 0.0], [0.9, 0.0, 0.1]])
PARTS_A_PERIOD = 3 * (0.5 / 6 + 0.9 * 5 / 6)


@dataclass(frozen=True)
class DepotMechanics(Mechanics):
    kind = "depot"
    num_actions = 3
    state_words = "the parts waiting and the tide"

    capacity: int

    @property
    def limits(self):
        return np.array([0, 1]), np.array([self.capacity + 1, 2])

    @property
    def start(self):
        return np.array([0, 1], np.int16)

    def valid(self, rows):
        return np.ones(len(rows), bool)

    def legal(self, states):
        left = states[:, :1] - SHIPPED
        return (left >= 0) & (left <= self.capacity)

    def leave(self, states, actions):
        return (states - np.outer(SHIPPED[actions], [1, 0])).astype(np.int16)

    def counts(self, states):
        return states[:, :1]

    def layer(self, capacity):
        return Layer(2 * capacity + 2, 2 * capacity + 4)

    def list_states(self):
        return np.array([(n, tide) for n in range(self.capacity + 2) for tide in (1, 2)], np.int16)


class DepotModel(Model):
    env_id, episode_steps, money_keys = "Depot-v0", 300, ("shipping",)
    steps_per_period, moves, chances, entries = 3.0, MOVES, CHANCES, ("parts", "tide")
    value_scale, unit = 15.0, 2.0
    fluid_prices, fluid_bound = np.array([5 + FEE]), PARTS_A_PERIOD * (5 + FEE)

    def __init__(self, problem):
        self.problem, self.mechanics = problem, DepotMechanics(problem.capacity)

    def resolve(self, states, chosen):
        masks = self.mechanics.legal(states)
        return np.where(masks[np.arange(len(states)), chosen], chosen, masks.argmax(axis=1))

    def revenue(self, states, actions):
        return EARNED[actions]

    def eager(self, states):
        return np.minimum(states[:, 0], 1).astype(np.int64)

    def earnings(self, held):
        return FEE * CHANCES[held[:, 1] - 1, 0] - self.problem.cost * held[:, 0] ** 2

    def stock(self, held):
        return held[:, 0]

    def chance_rows(self, held):
        return held[:, 1].astype(np.int32) - 1

    @classmethod
    def lanes(cls, problems, streams, arrivals):
        return DepotLanes(problems[0].model, streams)

    def net_revenues(self, prices):
        return EARNED - SHIPPED * prices[0]

    def describe(self, action):
        return ["wait", "ship one", "ship three"][action]

    @property
    def context(self):
        return np.array([self.problem.cost])


class DepotLanes(Lanes):
    def __init__(self, model, streams):
        super().__init__(model.mechanics, streams, halves=1)
        self.model = model

    def step(self, actions, limit, autoreset, outcome):
        model, playing = self.model, ~self.ended
        if not (autoreset or playing.all()):
            return NEEDS_RESET
        if ((actions < 0) | (actions > 2))[playing].any():
            return BAD_ACTION
        self.decided[:], held, revenue = model.carry_out(self.states, actions * playing)
        self.streams[playing] = self.streams[playing] * np.uint64(6364136223846793005) + np.uint64(
            1
        )
        draws = (self.streams >> np.uint64(11)) / 2**53
        move = (draws[:, None] >= CHANCES.cumsum(axis=1)[held[:, 1] - 1, :2]).sum(axis=1)
        self.arrived[0] = np.where(move == 0, 0, -1)
        self.states[:] = np.where(playing[:, None], held + MOVES[move], self.mechanics.start)
        self.steps[:] = (self.steps + 1) * playing
        self.ended[:] = self.steps >= limit
        reward = revenue + FEE * (move == 0) - model.problem.cost * held[:, 0] ** 2
        outcome.money[:] = (np.array([reward, revenue]) * playing)[: len(outcome.money)]
        outcome.observations[:], outcome.masks[:] = self.states, self.mechanics.legal(self.states)
        outcome.flags[:] = self.ended, playing
        return int(self.ended.sum() + (~playing).sum())

    def scene(self, lane):
        return Scene("depot", None, {"parts": int(self.states[lane, 0])}, {})


@dataclass(frozen=True, eq=False, repr=False)
class Depot(BaseProblem):
    kind = "depot"

    cost: float
    capacity: int = 4
    name: str = "depot"

    @functools.cached_property
    def model(self):
        return DepotModel(self)

    def to_dict(self):
        return self.__getstate__()

    @classmethod
    def from_dict(cls, record):
        return cls(**record)

    def __str__(self):
        return f"{self.name}: cost {self.cost}"
