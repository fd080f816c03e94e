"""A policy's gain by simulation, for chains too large to evaluate exactly.

Independent lanes start empty, warm up, and then give one average each; the interval is
Student's t over those. The arrivals depend on the seed alone, so policies share them.

Most of the noise is the luck of which halves arrive. So each half is charged its fluid price
when it arrives, the change in the stock's price is credited, and the mean charge is added back.
That leaves the long-run expectation as it is and narrows the interval several times over.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from type_mating.core.arrays import Floats, Ints
from type_mating.core.errors import InputError, whole_number
from type_mating.core.jit import kernel
from type_mating.core.progress import progress_bar
from type_mating.envs.paired.arrivals import seeded_streams
from type_mating.envs.paired.dynamics import Plant, new_plant, play_period
from type_mating.envs.paired.problem import Problem
from type_mating.envs.paired.shaping import stock_price

from .bounds.fluid import fluid_bound, fluid_prices
from .policies import Policy, ask, sample

DEFAULT_PERIODS = 4_000_000
LANES = 128
WARM_UP = 2000
# Settings are chosen on arrivals from this seed, and scored on others.
TUNING_SEED = 1000

_REWARD, _CHARGE, _STOCK, _ILLEGAL, _FULL = range(5)


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval; if it is `exact`, the interval is its numerical error."""

    value: float
    low: float
    high: float
    exact: bool

    def __float__(self) -> float:
        return self.value


def estimate_mean(samples: Floats) -> Estimate:
    """The mean of independent samples, with Student's 95% interval."""
    mean, count = float(samples.mean()), len(samples)
    margin = float(special.stdtrit(count - 1, 0.975) * samples.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - margin, mean + margin, exact=False)


@dataclass(frozen=True)
class Simulation:
    """Each lane's average after the warm-up, and its running total during the warm-up."""

    gains: Floats  # (LANES,)
    returns: Floats  # (warm-up, LANES)
    mean_stock: float
    illegal_rate: float
    capacity_rate: float
    periods: int

    def episode_return(self, periods: int) -> Estimate:
        """The return of the first `periods` periods from empty stock."""
        if periods > len(self.returns):
            raise InputError(f"periods is {periods}; simulated episodes have {len(self.returns)}.")
        return estimate_mean(self.returns[periods - 1])


def simulation_streams(seed: int) -> Any:
    """A stream for each lane, shared with no other seed and with no seed below 2**40."""
    first = (whole_number("seed", seed, 0) + 1) << 40
    return seeded_streams(range(first, first + LANES))


def simulate(problem: Problem, policy: Policy, periods: int, seed: int) -> Simulation:
    """Simulate about `periods` periods in all, after the warm-up."""
    each = math.ceil(whole_number("periods", periods, 1) / LANES)
    warm_up = max(WARM_UP, each // 8)
    plant = new_plant(problem, simulation_streams(seed))
    fields, prices, random = tuple(plant), fluid_prices(problem), np.random.default_rng(seed)
    totals, returns = np.zeros((5, LANES)), np.empty((WARM_UP, LANES))

    with progress_bar(f"Simulating {problem.name}") as update:
        for period in range(warm_up + each):
            if period == warm_up:
                totals[:] = 0
                totals[_CHARGE] = stock_price(prices, plant.states)
            answer = ask(problem, policy, plant.states)
            _play(fields, answer if answer.ndim == 1 else sample(answer, random), prices, totals)
            if period < WARM_UP:
                returns[period] = totals[_REWARD]
            if period % 256 == 0:
                update(period / (warm_up + each), "")
    net = totals[_REWARD] - totals[_CHARGE] + stock_price(prices, plant.states)
    gains = fluid_bound(problem) + net / each
    stock, illegal, full = (totals[_STOCK:].mean(axis=1) / each).tolist()
    return Simulation(gains, returns, stock, illegal, full, each * LANES)


@kernel
def _play(fields: tuple[Any, ...], actions: Ints, prices: Floats, totals: Floats) -> None:
    plant = Plant(*fields)
    for lane in range(len(actions)):
        stock = plant.stocks[lane]
        totals[_REWARD, lane] += play_period(plant, lane, actions[lane])
        taken, left, right = plant.decided[lane], plant.lefts[lane], plant.rights[lane]
        totals[_CHARGE, lane] += prices[0, left] + prices[1, right]
        totals[_STOCK, lane] += 0 if taken == len(plant.pairs) - 1 else stock - (taken > 0)
        totals[_ILLEGAL, lane] += taken != actions[lane]
        totals[_FULL, lane] += stock > plant.capacity
