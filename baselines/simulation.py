"""A policy's gain by simulation, where it has memory or reaches too many states to be exact.

Independent lanes start empty, warm up, and then give one average each; the interval is
Student's t over those, widened for their skew. The arrivals depend on the seed alone, so policies
are compared on common random numbers.

Most of the noise in the rewards comes from what arrives, and a control variate takes that out.
Where the problem is solved, any policy's gain is the optimum less the mean action gap of what it
does, so only its mistakes are noisy. Elsewhere each arriving part is charged its fluid price, the
change in the stock's price is credited, and the mean charge is added back. Either way the estimate
is a bound less the losses that were seen, so the interval allows for rare ones that were not.

The interval holds only if the lanes have forgotten their empty start. So the warm-up is doubled
until the stock at its end is little correlated with the stock a quarter of it earlier. The mean
stock at its end is then compared with that late in the run, and while they differ beyond chance,
all that was played becomes the warm-up. If the work allowed does not suffice, there is no interval.
Nor is there one if a regime is too rare to be sampled, or if the policy hoards a rare part.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from type_mating.core.arrays import Array, Floats, Ints
from type_mating.core.errors import InputError, whole_number
from type_mating.core.progress import progress_bar
from type_mating.envs.interface.lanes import NO_LIMIT
from type_mating.envs.interface.mechanics import WAIT
from type_mating.envs.interface.problem import BaseProblem
from type_mating.envs.interface.streams import seeded_streams

from .policies import Policy, player, sample

DEFAULT_PERIODS = 4_000_000
LANES = 128
WARM_UP = 2000
# Settings are chosen on arrivals from this seed, and scored on others.
TUNING_SEED = 1000
# Unless periods are played in full, each counts as no more steps than this.
_MOST_STEPS_A_PERIOD = 4
_BLOCK = 64  # steps that are summed at once
_MOST_RECORDED = 2**26  # actions, of all lanes together
_RARE = 30  # what is expected fewer times in a run tells nothing reliable about its effect

_NET, _STOCK, _ILLEGAL, _FULL = range(4)


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval; if it is `exact`, the interval is its numerical error."""

    value: float
    low: float
    high: float
    exact: bool

    def __float__(self) -> float:
        return self.value


def t_quantile(count: int) -> float:
    """Student's t for a two-sided 95% interval on the mean of so many samples."""
    return float(scipy.special.stdtrit(count - 1, 0.975))


def estimate_mean(samples: Floats) -> Estimate:
    """The mean of independent samples, with Student's 95% interval."""
    mean, count = float(samples.mean()), len(samples)
    margin = t_quantile(count) * float(samples.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - margin, mean + margin, exact=False)


def skewed_mean(lanes: Floats) -> Estimate:
    """`estimate_mean`, with an interval that allows for skew.

    In a short run with cheap stock, a few lanes meet all the mismatches. That skew shifts the
    quantiles of Student's t (Johnson, 1978), so both sides are widened by the shift.
    """
    plain, spread = estimate_mean(lanes), lanes.std()
    skew = (((lanes - plain.value) / spread) ** 3).mean() if spread else 0.0
    shift = float(abs(skew) * spread * (2 * 1.96**2 + 1) / (6 * len(lanes)))
    return Estimate(plain.value, plain.low - shift, plain.high + shift, exact=False)


class Optimum(NamedTuple):
    """A solved problem's gain, and the action gap of each legal action (B,) in its state."""

    gain: float
    action_gaps: Callable[[Ints, Ints], Floats]


@dataclass(frozen=True)
class Simulation:
    """Each lane's average after the warm-up, and its running total during the first steps.

    Attributes:
        periods: those that the averages are over, in all lanes together.
        doubt: why the averages may be biased, if they may.
        unseen: what losses too rare to have been met might take from the gain.
        play: (steps, LANES): every action that was chosen; None if they were too many to keep.
    """

    gains: Floats  # (LANES,)
    returns: Floats  # (steps, LANES)
    mean_stock: float
    illegal_rate: float
    capacity_rate: float
    periods: int
    doubt: str | None
    unseen: float
    play: Array | None

    @property
    def settled(self) -> bool:
        """Whether `gain` has an interval that can be relied on."""
        return self.doubt is None

    @property
    def gain(self) -> Estimate:
        """The lanes' mean, with a 95% interval if the run has `settled`."""
        mean = skewed_mean(self.gains)
        return Estimate(mean.value, mean.low - self.unseen, mean.high, exact=False)

    def episode_return(self, steps: int) -> Estimate:
        """The return of the first `steps` steps from empty stock."""
        if steps > len(self.returns):
            raise InputError(
                f"periods asks for {steps} steps; simulated episodes have {len(self.returns)}."
            )
        return estimate_mean(self.returns[steps - 1])


def simulation_streams(seed: int) -> Any:
    """A stream for each lane, shared with no other seed and with no seed below 2**40."""
    first = (whole_number("seed", seed, 0) + 1) << 40
    return seeded_streams(range(first, first + LANES))


def simulate(
    problem: BaseProblem,
    policy: Policy,
    periods: int,
    seed: int,
    extensions: int = 3,
    optimum: Optimum | None = None,
    in_full: bool = False,
) -> Simulation:
    """Simulate about `periods` periods after a warm-up. The work may double `extensions` times.

    The gain is estimated from the action gaps if `optimum` is given, else with prices. Where a
    period has many steps, fewer periods are played, unless `in_full`.
    """
    model = problem.model
    periods_a_lane = math.ceil(whole_number("periods", periods, 1) / LANES)
    capped = min(max(model.steps_per_period, 1), _MOST_STEPS_A_PERIOD)
    steps_a_period = max(model.steps_per_period, 1) if in_full else capped
    warm_up = round(max(WARM_UP * capped, periods_a_lane // 8 * steps_a_period))
    steps = round(periods_a_lane * steps_a_period)
    with progress_bar(f"Simulating {problem.name}") as update:
        end, kept = warm_up + steps, round(WARM_UP * capped)
        run = _Run(problem, policy, optimum, seed, kept, lambda n: update(n / end, ""))
        run.play(warm_up - warm_up // 4)
        longest = end * 2**extensions
        while True:
            before, early = run.stock, run.play(warm_up // 4)[_STOCK] / (warm_up // 4)
            if (mixed := _uncorrelated(before, run.stock)) or 2 * warm_up + steps > longest:
                break
            end += warm_up
            run.play(warm_up - warm_up // 2)
            warm_up *= 2
        while True:
            first, second = run.play(steps // 2), run.play(steps - steps // 2)
            late = second[_STOCK] / (steps - steps // 2)
            if (steady := _is_steady(early, late)) or 2 * end > longest:
                break
            early, steps, end = late, end, 2 * end
    means = (first + second) / steps
    gains = (optimum.gain if optimum else model.fluid_bound) + means[_NET] * model.steps_per_period
    periods = max(round(steps * LANES / model.steps_per_period), 1)
    doubt = None
    if not (mixed and steady):
        doubt = "its stock was still drifting when the simulation ended"
    elif _has_rare_regime(problem, periods):
        doubt = "one of the regimes came too seldom in the simulation"
    elif extensions and run.hoards_rare_parts(kept):
        doubt = "it keeps a kind of part that came too seldom in the simulation to pile up"
    stock, illegal, full = means[_STOCK:].mean(axis=1).tolist()
    returns, unseen = np.concatenate(run.rewards).cumsum(0), _unseen_loss(problem, periods)
    return Simulation(gains, returns, stock, illegal, full, periods, doubt, unseen, run.actions)


def _unseen_loss(problem: BaseProblem, periods: int) -> float:
    """An upper limit on the cost a period of events that a run never met.

    With 95% confidence they happen less than 3 times in as many periods (the rule of three). One
    may waste the most valuable part. A rare part may meet the worst action that takes it, since the
    run shows nothing of how it is treated, but no more often than it arrives.
    """
    model = problem.model
    prices, losses = np.abs(model.fluid_prices), -model.net_revenues(model.fluid_prices)
    worst = np.maximum(((model.mechanics.takes > 0) * losses[:, None]).max(axis=0), prices)
    rare, often = model.rates * periods < _RARE, 3 / periods
    of_rare = min(model.rates[rare] @ worst[rare], often * worst[rare].max(initial=0))
    return float(of_rare + often * prices[~rare].max(initial=model.unit))


def _has_rare_regime(problem: BaseProblem, periods: int) -> bool:
    """Whether the lanes are expected to start in some regime, or enter it, only a few times."""
    switch_rates = getattr(problem, "switch_rates", None)
    if switch_rates is None:
        return False
    stationary = problem.model.starts[1]
    return bool((stationary * (LANES + periods * switch_rates.sum(axis=1))).min() < _RARE)


def _uncorrelated(before: Floats, after: Floats) -> bool:
    """Whether the lanes' stocks at two times have a correlation of 0.3 at most."""
    covariance = np.cov(before, after)
    return bool(covariance[0, 1] <= 0.3 * math.sqrt(covariance[0, 0] * covariance[1, 1]))


def _is_steady(early: Floats, late: Floats) -> bool:
    """Whether the lanes' mean stock has moved by no more than chance, or than a fiftieth.

    Where most lanes stand still, a few that have all moved the same way show that more will.
    """
    drift = late - early
    if np.median(np.abs(drift)) < 0.05 and (drift > 0.5).any() != (drift < -0.5).any():
        return False
    chance = 3 * drift.std(ddof=1) / math.sqrt(len(drift))
    return bool(abs(drift.mean()) <= max(chance, late.mean() / 50))


class _Run:
    """Lanes under a policy. `rewards` keeps those of the first `kept` steps."""

    def __init__(
        self,
        problem: BaseProblem,
        policy: Policy,
        optimum: Optimum | None,
        seed: int,
        kept: int,
        report: Callable[[int], None],
    ) -> None:
        self._problem, self._optimum, self._kept, self._report = problem, optimum, kept, report
        self._act = player(problem, policy, LANES)
        self._lanes = problem.model.lanes([problem], simulation_streams(seed))
        self._random, self._played = np.random.default_rng(seed), 0
        self.rewards: list[Floats] = []
        self._chosen: list[Array] = []

    @property
    def actions(self) -> Array | None:
        """See `Simulation.play`."""
        return np.concatenate(self._chosen) if self._played * LANES <= _MOST_RECORDED else None

    @property
    def stock(self) -> Floats:
        """(LANES,): the stock now."""
        return np.asarray(self._problem.model.stock(self._lanes.states), float)

    def play(self, steps: int) -> Floats:
        """(4, LANES): sums of the net reward, the stock, illegal actions and forced ones.

        A net reward is minus the action gap, or else the reward less what prices explain.
        """
        totals = np.zeros((4, LANES))
        totals[_NET] = -self._stock_price()
        for start in range(0, steps, _BLOCK):
            totals += self._play_block(min(_BLOCK, steps - start))
            self._report(self._played)
        totals[_NET] += self._stock_price()
        return totals

    def hoards_rare_parts(self, steps: int) -> bool:
        """Whether parts that a lane seldom gets, if they arrive now, mostly stay for so many steps.

        If they leave, their long-run stock is slight (Little's law). If not, it may be any size.
        """
        model, mechanics, states = self._problem.model, self._lanes.mechanics, self._lanes.states
        arrivals = model.rates * self._played / model.steps_per_period
        if not len(rare := np.flatnonzero((arrivals > 0) & (arrivals < _RARE / 10))):
            return False
        held = model.carry_out(states, np.full(LANES, WAIT))[1]
        events, before = model.events(known := mechanics.new_index(), held), mechanics.counts(held)
        lanes, kinds = np.arange(LANES), np.resize(rare, LANES)
        counts = mechanics.counts(known.states)[events.following, kinds[:, None]]
        chosen = np.where(events.chances[events.rows] > 0, counts, -1).argmax(axis=1)
        states[:] = known.states[events.following[lanes, chosen]]
        added = np.bincount(kinds, counts[lanes, chosen] - before[lanes, kinds])
        self.play(steps)
        left = np.bincount(kinds, (mechanics.counts(states) - before)[lanes, kinds])
        return bool((left > np.maximum(added, 1) / 2).any())

    def _stock_price(self) -> Floats | float:
        model = self._problem.model
        return 0.0 if self._optimum else model.stock_price(model.fluid_prices, self._lanes.states)

    def _play_block(self, steps: int) -> Floats:
        model, lanes = self._problem.model, self._lanes
        result, (chosen, taken) = lanes.new_result(), np.empty((2, steps, LANES), np.int64)
        states = np.empty((steps, *lanes.states.shape), np.int16)
        arrived = np.empty((steps, *lanes.arrived.shape), np.int32)
        rewards, waits = np.empty((steps, LANES)), np.empty((steps + 1, LANES), np.int8)
        waits[0] = model.mechanics.legal(lanes.states)[:, WAIT]
        for step in range(steps):
            states[step] = lanes.states
            answer = self._act(lanes.states)
            chosen[step] = answer if answer.ndim == 1 else sample(answer, self._random)
            lanes.step(chosen[step], NO_LIMIT, False, result)
            taken[step], arrived[step] = lanes.decided, lanes.arrived
            rewards[step], waits[step + 1] = result.money[0], result.masks[:, WAIT]
        if self._played < self._kept:
            self.rewards.append(rewards[: self._kept - self._played])
        self._played += steps
        if self._played * LANES <= _MOST_RECORDED:
            self._chosen.append(chosen.astype(np.min_scalar_type(model.mechanics.num_actions)))
        decisions = states.reshape(steps * LANES, -1), taken.ravel()
        held = model.mechanics.afterstates(*decisions)
        if self._optimum:
            net = -self._optimum.action_gaps(*decisions).reshape(steps, LANES)
        else:
            net = rewards - np.append(model.fluid_prices, 0)[arrived].sum(axis=1)
        sums = (net, model.stock(held).reshape(steps, -1), taken != chosen, waits[:-1] == 0)
        return np.array([each.sum(axis=0) for each in sums])
