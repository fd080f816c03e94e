"""`afterstate`: a learner that sees observations, masks and rewards, and nothing else.

It values an action by its own reward plus the value of its *afterstate*, which is the observation
as the action leaves it, before chance moves it on:

    Q(s, a) = reward(s, a) + W(afterstate(s, a))

1. An expectation model (Wan and others, 2019) learns each action's afterstate and reward, by
   sparse least squares on the steps so far.
2. One small network `W` serves all actions. It is learned from a replay by one-step differential
   TD, so the aim is the long-run mean reward.
3. What followed an afterstate, less what the model expected, is a control variate. The network
   predicts what that surprise is worth, which takes most of the noise out of its targets.
4. At first, some lanes always go to the afterstate that has been seen least. All lanes try any
   action that has seldom been tried.

The file imports nothing of this package, so that it can be copied. It takes any Gymnasium vector
environment with `Box` observations and `Discrete` actions, and reads `info["action_mask"]` if there
is one. Where episodes terminate, it discounts.

    >>> envs = gym.make_vec("TypeMating-v0", num_envs=8, problem="paper-11")
    >>> agent = Afterstate(4, 14, Settings(updates=200), seed=0).learn(envs, steps=4000)
    >>> tm.evaluate("paper-11", agent).gap_percent < 3
    True
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from torch import nn

Array = NDArray[Any]

_ROUNDS = 200  # of playing and then updating
_MODEL_STEPS = 8000  # of each action, at most, that the model of its effect is fitted on
_SIGNIFICANT = 25  # the square of the t statistic at which a regression takes in a feature
_CAUTIOUS = 0.9  # the share of the training after which `caution` is 0
_CELLS = 2**22  # of the hash table that counts afterstates
_DISCOUNT = 0.99  # where episodes terminate
_NEVER = -1e9  # the value of an action that has not been tried


@dataclass(frozen=True)
class Settings:
    """The hyperparameters, which are the same for every problem.

    Attributes:
        hidden: the sizes of the network's hidden layers.
        lanes: the most environments to step side by side.
        updates: the gradient steps of a whole training, whatever its budget.
        batch: the replayed steps in each.
        learning_rate: at the start. It falls linearly to 0.
        exploration: the highest chance of a random action. Other lanes have down to 0.001, and so
            see where the greedy policy drifts in the long run.
        curious: the share of the lanes that seek rare afterstates. It is 0 from half-time on.
        caution: a charge for each step of an afterstate's distance from the start, in the model's
            unit. It falls to 0 before the end. The maximum over actions inflates values most
            where they are least known, and would otherwise lead ever further out.
        tries: how often an action is taken whenever it is legal.
        control_variate, rounding, soap: whether these techniques are used, for ablations.
    """

    hidden: tuple[int, ...] = (64, 64)
    lanes: int = 128
    updates: int = 6000
    batch: int = 256
    learning_rate: float = 0.002
    exploration: float = 0.3
    curious: float = 0.5
    caution: float = 0.03
    tries: int = 30
    control_variate: bool = True
    rounding: bool = True
    soap: bool = True


class Steps(NamedTuple):
    """N steps of play."""

    observations: Array  # (N, D)
    actions: Array  # (N,)
    rewards: Array  # (N,)
    following: Array  # (N, D): the next observations
    masks: Array  # (N, A): the actions that are legal there
    terminated: Array  # (N,)

    def rows(self, which: Array | slice) -> Steps:
        """Some of the steps."""
        return Steps(*(column[which] for column in self))


# The expectation model.


def sparse_fit(inputs: Array, outputs: Array, noise: float = 1e-6) -> Array:
    """Weights (F + 1, O) from inputs (N, F) to outputs (N, O); the last row is the intercept.

    Each output takes in features one at a time, while they clearly explain something (forward
    selection). A weight that is really 0 thus comes out as exactly 0, and adds no error. Errors
    below `noise` count as rounding.
    """
    mean_in, mean_out, count = inputs.mean(axis=0), outputs.mean(axis=0), len(inputs)
    inputs, outputs = inputs - mean_in, outputs - mean_out
    gram, weights = inputs.T @ inputs, np.zeros((inputs.shape[1], outputs.shape[1]))
    for column, moments in enumerate(outputs.T @ inputs):
        chosen: list[int] = []
        rest, pull, error = gram, moments, outputs[:, column] @ outputs[:, column]
        while count > 2 * len(chosen) + 10:
            free = rest.diagonal() > 1e-9 * (gram.diagonal() + 1)
            gains = free * pull**2 / np.where(free, rest.diagonal(), 1)
            best = int(gains.argmax())
            error -= gains[best]
            if gains[best] <= max(_SIGNIFICANT * error / count, count * noise**2):
                break
            chosen.append(best)
            row = rest[best] / rest[best, best]  # the other features lose what this one explains
            rest, pull = rest - np.outer(row, rest[best]), pull - row * pull[best]
        weights[chosen, column] = np.linalg.solve(gram[np.ix_(chosen, chosen)], moments[chosen])
    return np.vstack([weights, mean_out - mean_in @ weights])


def affine(inputs: Array, weights: Array) -> Array:
    """What the weights of `sparse_fit` predict."""
    return np.asarray(inputs @ weights[:-1] + weights[-1])


def kinked(values: Array) -> Array:
    """(N, 2D): values beside their absolute values, so that a fit may bend at 0."""
    return np.hstack([values, np.abs(values)])


class ExpectationModel:
    """What each action does and earns, and what is expected to happen next.

    A *state* is an observation measured from the first one, in each entry's smallest step, so
    neither an entry's origin nor its unit matters. The action that changes the state least is the
    *reference*. What follows it is put down to the world, and every other action is modelled by
    how it differs from that.

    Attributes:
        origin, step: (D,): from observations to states.
        discrete: (D,): the entries that move in whole steps.
        counts: (A,): how often each action had been taken at the last fit.
        effects: (A, D + 1, D): each action's change of the state, as affine weights.
        whole: (A, D): which of those changes are whole steps but for sampling error, and so are
            rounded. That removes the error, which would be large beside the worth of a decision.
        rewards: (A, 2D + 1): each action's own reward, as affine weights of the kinked state.
        doubts: (A,): what is taken off a reward that depends on the state in a way that those
            weights miss. A maximum over actions would otherwise pick out the errors.
        events: (D + 1, 2D): the expected kinked change that follows an afterstate.
        prices: (2D,): a value of kinked states that explains the actions' rewards as well as any.
            The network learns only what is left, however large the rewards are.
        surprise_prices: (2D,): the part of the control variate that is the same in every state.
        unit: the size of the rewards that are left.
        discount: 1, unless episodes terminate.
    """

    def __init__(self, size: int, actions: int) -> None:
        self.origin, self.step, self.discrete = np.zeros(size), np.zeros(size), np.ones(size, bool)
        self.reference, self.counts = np.array(-1), np.zeros(actions, int)
        self.effects = np.zeros((actions, size + 1, size))
        self.whole = np.zeros((actions, size), bool)
        self.rewards, self.doubts = np.zeros((actions, 2 * size + 1)), np.zeros(actions)
        self.events = np.zeros((size + 1, 2 * size))
        self.prices, self.surprise_prices = np.zeros(2 * size), np.zeros(2 * size)
        self.unit, self.discount = np.array(1.0), np.array(1.0)

    def states(self, observations: Array) -> Array:
        """(N, D): observations as states."""
        states = (observations - self.origin) / np.where(self.step > 0, self.step, 1)
        return np.where(self.discrete, states.round(), states)

    def afterstates(self, states: Array, actions: Array) -> Array:
        """(N, D): the state that each action leaves."""
        after = states + _by_action(self.effects, states, actions)
        return np.where(self.whole.take(actions, axis=0), after.round(), after)

    def own_rewards(self, states: Array, actions: Array) -> Array:
        """(N,): what each action earns beyond the reference."""
        return _by_action(self.rewards, kinked(states), actions)

    def surprises(self, afterstates: Array, following: Array) -> Array:
        """(N, 2D): how the next states differ from what was expected, which is 0 on average.

        An entry that moves freely is left out. Its errors may be the model's, and no chance.
        """
        surprises = kinked(following - afterstates) - affine(afterstates, self.events)
        return np.asarray(surprises * np.tile(self.discrete, 2))

    def fit(self, played: Steps, rounding: bool) -> None:
        """Fit everything anew to all steps so far."""
        self.counts = np.bincount(played.actions, minlength=len(self.counts))
        taken = np.split(np.argsort(played.actions, kind="stable"), self.counts.cumsum()[:-1])
        sample = played.rows(np.concatenate([t[:: 1 + len(t) // _MODEL_STEPS] for t in taken]))
        tried: list[int] = np.flatnonzero(self.counts).tolist()
        rows = {a: np.flatnonzero(sample.actions == a) for a in tried}
        self._fit_scale(sample)
        states, following = self.states(sample.observations), self.states(sample.following)
        if self.reference < 0:  # it is chosen once, since another would shift every afterstate
            common = [a for a in tried if self.counts[a] >= np.median(self.counts[tried])]
            sizes = np.square(following - states).sum(axis=1) ** 2
            self.reference = np.array(min(common, key=lambda a: sizes[rows[a]].mean()))
        self._fit_effects(states, following, rows, rounding)
        after, usual = self.afterstates(states, sample.actions), rows[int(self.reference)]
        self._fit_rewards(states, after, following, sample.rewards, rows)

        everywhere = self.afterstates(self.states(played.observations), played.actions)
        self.events = sparse_fit(everywhere, kinked(self.states(played.following) - everywhere))
        unit = self._fit_prices(states, after, following, sample, usual)
        if played.terminated.any():  # then the rewards' level matters too
            self.discount, unit = np.array(_DISCOUNT), unit + 5 * np.abs(sample.rewards).mean()
        self.unit = np.array(unit or 1.0)

    def _fit_scale(self, sample: Steps) -> None:
        changes = np.abs(sample.following - sample.observations)
        largest = changes.max(axis=0)
        smallest = np.where(changes > 1e-4 * largest, changes, largest).min(axis=0)
        multiples = changes / np.where(smallest > 0, smallest, 1)
        self.discrete = np.isclose(multiples, multiples.round(), rtol=1e-3, atol=1e-3).all(axis=0)
        # An entry that moves freely keeps its first scale, as the network depends on it.
        free = np.where(self.step > 0, self.step, sample.observations.std(axis=0) / 2)
        self.step = np.where(self.discrete, smallest, free).astype(float)

    def _fit_effects(
        self, states: Array, following: Array, rows: dict[int, Array], rounding: bool
    ) -> None:
        usual, changes = rows[int(self.reference)], following - states
        drift = sparse_fit(states[usual], changes[usual])
        own = changes - affine(states, drift)
        # The world acts on the afterstate, so what it did to the action's effect is taken back.
        own -= own @ drift[:-1] @ np.linalg.pinv(np.eye(states.shape[1]) + drift[:-1], 0.1)
        for action, its in rows.items():
            self.effects[action] = sparse_fit(states[its], own[its])
            effect = affine(states[its], self.effects[action])
            error = own[usual].std(axis=0) * np.sqrt(1 / len(its) + 1 / len(usual))
            near = np.abs(effect - effect.round()).mean(axis=0) < 0.1 + 4 * error
            self.whole[action] = rounding & self.discrete & near

    def _fit_rewards(
        self, states: Array, after: Array, following: Array, rewards: Array, rows: dict[int, Array]
    ) -> None:
        usual, noise = rows[int(self.reference)], 1e-7 * rewards.std()
        # An entry with two values is a switch, which may change what the others earn or cost.
        switches = np.flatnonzero(self.discrete & (np.ptp(states, axis=0) == 1))
        products = (after * after[:, [switch]] for switch in switches)
        moves = kinked(following) - kinked(after), kinked(following - after)
        causes = np.hstack([kinked(after), *moves, *products])
        own = rewards[:, None] - affine(
            causes, sparse_fit(causes[usual], rewards[usual, None], noise)
        )
        for action, its in rows.items():
            weights = sparse_fit(kinked(states[its]), own[its], noise)
            missed = (own[its] - affine(kinked(states[its]), weights)).var() - own[usual].var()
            self.rewards[action] = weights[:, 0]
            self.doubts[action] = (
                3 * np.sqrt(missed) if weights[:-1].any() and missed > noise**2 else 0
            )

    def _fit_prices(
        self, states: Array, after: Array, following: Array, sample: Steps, usual: Array
    ) -> float:
        """Fit both sets of prices, and give the size of what they leave unexplained."""
        # Each action has the same say in the prices, however often it was taken. A ruinous one has
        # none: it is simply avoided, and would swamp the differences between the others.
        own = self.own_rewards(states, sample.actions)
        sampled = np.maximum(np.bincount(sample.actions, minlength=len(self.counts)), 1)
        means = np.bincount(sample.actions, own, len(self.counts)) / sampled
        typical = np.median(np.abs(means[np.abs(means) >= 1e-6 * np.abs(means).max()]))
        say = ((self.doubts == 0) & (means >= -5 * typical)) / sampled
        weights = np.sqrt(say[sample.actions] / say[sample.actions].sum())
        used = (kinked(states) - kinked(after)) * weights[:, None]
        earned = own * weights
        self.prices = np.linalg.lstsq(used, earned, rcond=1e-6)[0]
        surprises = self.surprises(after[usual], following[usual])
        rest = sample.rewards[usual] + (kinked(following) - kinked(after))[usual] @ self.prices
        self.surprise_prices = np.linalg.lstsq(surprises - surprises.mean(axis=0), rest, 1e-6)[0]
        unexplained = np.linalg.norm(earned - used @ self.prices)
        return float(np.hypot(unexplained, (rest - surprises @ self.surprise_prices).std()))


def _by_action(weights: Array, inputs: Array, actions: Array) -> Array:
    """`affine`, with the weights of each row's action. Most actions have an intercept alone."""
    outputs = weights[:, -1].take(actions, axis=0)
    for action in np.unique(np.nonzero(weights[:, :-1])[0]):
        rows = np.flatnonzero(actions == action)
        outputs[rows] += inputs[rows] @ weights[action, :-1]
    return np.asarray(outputs)


# The value of afterstates, and its optimiser.


def features(afterstates: Array) -> torch.Tensor:
    """(N, 5D + 1): a state's direction, what lies near 0, and last the logarithm of its size."""
    states = torch.from_numpy(afterstates).float()
    size = (states.square().sum(dim=1, keepdim=True) / 16 + 1).sqrt()
    direction, near = states / (2 * size), states.clamp(-1, 1)
    levelling = 2 * states / (states.abs() + 4)
    return torch.cat([direction, direction.abs(), near, near.abs(), levelling, size.log()], dim=1)


class ValueNetwork(nn.Module):
    """From `features` to an afterstate's value (N,), and to the worth (N, 2D) of each surprise.

    The value is the output times the state's size, so a gradient step moves its slope equally
    fast near the origin and far from it.
    """

    def __init__(self, size: int, hidden: Iterable[int]) -> None:
        super().__init__()
        sizes = [5 * size + 1, *hidden]
        self.layers = nn.ModuleList(itertools.starmap(nn.Linear, itertools.pairwise(sizes)))
        self.head = nn.Linear(sizes[-1], 1 + 2 * size)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The values, and the worth of surprises."""
        hidden = inputs
        for layer in self.layers:
            hidden = nn.functional.silu(layer(hidden))
        outputs = self.head(hidden)
        return outputs[:, 0] * inputs[:, -1].exp(), outputs[:, 1:]


class Soap:
    """Adam in the eigenbases of each matrix's gradients (Vyas and others, arXiv 2409.11321).

    TD moves value one step an update at best. Adam alone is far from that best, because the
    network's inputs are strongly correlated.
    """

    def __init__(self, parameters: Iterable[nn.Parameter], rotate: bool) -> None:
        self._weights, self._rotate, self._steps = list(parameters), rotate, 0
        self._means = [torch.zeros_like(weight) for weight in self._weights]
        self._squares = [torch.zeros_like(weight) for weight in self._weights]
        self._grams = [[torch.zeros(n, n) for n in weight.shape] for weight in self._weights]
        self._bases = [[torch.eye(n) for n in weight.shape] for weight in self._weights]

    def descend(self, loss: torch.Tensor, rate: float) -> None:
        """Take one step down the loss."""
        self._steps += 1
        gradients = torch.autograd.grad(loss, self._weights)
        state = self._weights, gradients, self._means, self._squares, self._grams, self._bases
        for weight, gradient, mean, square, grams, bases in zip(*state, strict=True):
            mean = mean.lerp_(gradient, 0.1)
            if rotated := self._rotate and weight.ndim == 2:
                grams[0].addmm_(gradient, gradient.T, beta=0.99)
                grams[1].addmm_(gradient.T, gradient, beta=0.99)
                if self._steps % 40 == 5:
                    bases[:] = (torch.linalg.eigh(gram.double())[1].float() for gram in grams)
                gradient, mean = (bases[0].T @ each @ bases[1] for each in (gradient, mean))
            spread = (square.lerp_(gradient * gradient, 0.01) / (1 - 0.99**self._steps)).sqrt_()
            step = (mean / spread.add_(1e-8)).clamp_(-3, 3)
            weight.data.sub_(bases[0] @ step @ bases[1].T if rotated else step, alpha=rate)


# The agent.


class Afterstate(nn.Module):
    """The learner. As a module, it gives the values (N, A) of all actions for observations (N, D).

    Args:
        size: D, the number of entries in an observation.
        actions: A, the number of actions.
        seed: for the network's first weights, for exploring and for the replay.
    """

    def __init__(self, size: int, actions: int, settings: Settings, seed: int = 0) -> None:
        super().__init__()
        self.settings, self.random = settings, np.random.default_rng(seed)
        self.expected = ExpectationModel(size, actions)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.network = ValueNetwork(size, settings.hidden)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The values of all actions. Only their differences mean anything."""
        masks = np.ones((len(observations), len(self.expected.counts)), bool)
        return torch.from_numpy(self.values(observations.numpy(), masks)[0])

    def act(self, observations: Array, masks: Array | None = None) -> Array:
        """(N,): the best legal action for each observation."""
        if masks is None:
            masks = np.ones((len(observations), len(self.expected.counts)), bool)
        return np.asarray(self.values(observations, np.asarray(masks, bool))[0].argmax(axis=1))

    def _choices(self, states: Array, masks: Array) -> tuple[Array, Array, Array]:
        """For each legal action: its row, its afterstate, and its value but for the network's."""
        model, (rows, actions) = self.expected, np.nonzero(masks)
        states = states.take(rows, axis=0)
        after = model.afterstates(states, actions)
        known = np.where(model.counts > 0, -model.doubts, _NEVER * model.unit).take(actions)
        return (
            rows,
            after,
            known + model.own_rewards(states, actions) + kinked(after) @ model.prices,
        )

    def values(self, observations: Array, masks: Array) -> tuple[Array, Array]:
        """The values (N, A), with minus infinity for illegal actions, and the legal afterstates."""
        _, after, known = self._choices(self.expected.states(observations), masks)
        values = np.full(masks.shape, -np.inf)
        with torch.no_grad():
            values[masks] = known + self.expected.unit * self.network(features(after))[0].numpy()
        return values, after

    def learn(
        self,
        envs: VectorEnv[Any, Any, Any],
        steps: int,
        watch: Callable[[float], None] = lambda share: None,
    ) -> Self:
        """Play at most `steps` steps, counted over all lanes, and learn from them.

        Args:
            envs: a vector environment with next-step autoreset, which is Gymnasium's default.
            watch: called before each round, with the share of the training that is done.
        """
        if envs.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP) != AutoresetMode.NEXT_STEP:
            raise ValueError("afterstate needs an environment with next-step autoreset.")
        settings, model, lanes = self.settings, self.expected, envs.num_envs
        length = steps // lanes
        # It plays at random for a first stretch, and then in rounds of equal length.
        first = max(min(length // 5, max(length // 100, 3000 // lanes)), 1)
        ends = np.unique(np.linspace(first, length, _ROUNDS).astype(int)).tolist()
        player = _Player(self, envs, length)
        optimiser = Soap(self.network.parameters(), settings.soap)
        updates = 0
        for begin, end in itertools.pairwise([0, *ends]):
            watch(begin / length)
            played = player.play(end - begin)
            # The model is fitted again whenever it has much more to go on, but not near the end.
            news = (player.tried > 2 * model.counts) & (model.counts < 200)
            more = news.any() or len(played.actions) > 1.5 * model.counts.sum()
            if more and begin < 0.8 * length:
                model.fit(played, settings.rounding)
            due = range(updates, updates := settings.updates * end // length)
            rates = [min(u / 100, 1 - u / settings.updates) * settings.learning_rate for u in due]
            if rates:
                charge = settings.caution * max(1 - end / length / _CAUTIOUS, 0) ** 2
                self._update(played, optimiser, rates, charge)
        return self

    def _update(self, played: Steps, optimiser: Soap, rates: list[float], charge: float) -> None:
        """One gradient step at each learning rate, on batches from the later half of the play."""
        model, size, count = self.expected, self.settings.batch, len(played.actions)
        recent = np.arange(max(min(count // 2, count - 20_000), 0), count)
        if model.doubts.any():  # the model's errors would pass for noise
            trusted = recent[model.doubts[played.actions[recent]] == 0]
            recent = trusted if len(trusted) else recent
        steps = played.rows(self.random.choice(recent, len(rates) * size))
        states, following = model.states(steps.observations), model.states(steps.following)
        after = model.afterstates(states, steps.actions)
        surprises = model.surprises(after, following) * self.settings.control_variate
        rewards = steps.rewards - model.own_rewards(states, steps.actions)
        rewards -= kinked(after) @ model.prices + surprises @ model.surprise_prices
        rewards -= charge * model.unit * np.abs(after).sum(axis=1)
        rows, next_after, known = self._choices(following, steps.masks)
        discounts = (model.discount * ~steps.terminated)[rows]
        known = (rewards[rows] + discounts * known) / model.unit
        firsts = np.searchsorted(rows, np.arange(len(states) + 1))
        if model.discount == 1:  # any constant will do, and this one spares single precision
            known -= np.median(np.maximum.reduceat(known, firsts[:-1]))

        inputs, next_inputs = features(after), features(next_after)
        for number, rate in enumerate(rates):
            batch = slice(number * size, (number + 1) * size)
            choices = slice(firsts[batch.start], firsts[batch.stop])
            with torch.no_grad():
                onward = self.network(next_inputs[choices])[0].numpy()
            values = known[choices] + discounts[choices] * onward
            targets = np.maximum.reduceat(values, firsts[batch] - choices.start).clip(min=-1e4)
            worth, surprise_worth = self.network(inputs[batch])
            control = (surprise_worth * torch.from_numpy(surprises[batch]).float()).sum(dim=1)
            errors = torch.from_numpy(targets).float() - control - worth
            if model.discount == 1:  # the mean error stands for the long-run reward of a step
                errors = errors - errors.detach().mean()
            optimiser.descend(errors.square().mean(), rate)

    def weights(self) -> dict[str, torch.Tensor]:
        """All that it has learned."""
        arrays = {f"expected.{k}": torch.tensor(v) for k, v in vars(self.expected).items()}
        return {**self.network.state_dict(), **arrays}

    def load_weights(self, weights: dict[str, torch.Tensor]) -> None:
        """Take over what `weights` gave."""
        weights = dict(weights)
        for name in vars(self.expected):
            setattr(self.expected, name, weights.pop(f"expected.{name}").numpy())
        self.network.load_state_dict(weights)


class _Player:
    """Plays an agent in a vector environment, explores, and keeps every step."""

    def __init__(self, agent: Afterstate, envs: VectorEnv[Any, Any, Any], length: int) -> None:
        self._agent, self._envs, self._length, self._random = agent, envs, length, agent.random
        (actions, size), lanes = agent.expected.whole.shape, envs.num_envs
        room, self._time, self._kept = length * lanes, 0, 0
        observations = np.empty((2, room, size), np.float32)
        masks, flags = np.empty((room, actions), bool), np.empty(room, bool)
        self._steps = Steps(
            observations[0], np.empty(room, int), np.empty(room), observations[1], masks, flags
        )
        self.tried, self._visits = np.zeros(actions, int), np.zeros(_CELLS, np.int32)
        self._keys = self._random.integers(_CELLS, size=size)
        self._chances = np.geomspace(max(agent.settings.exploration, 0.001), 0.001, lanes)
        self._see(*envs.reset(seed=int(self._random.integers(2**31))))
        self._playing = np.ones(lanes, bool)  # a lane spends the step after an episode resetting
        agent.expected.origin = self._observations.mean(axis=0, dtype=float)

    def _see(self, observations: Array, info: dict[str, Any]) -> None:
        self._observations = np.array(observations, np.float32).reshape(self._envs.num_envs, -1)
        everything = np.ones((self._envs.num_envs, len(self.tried)))
        self._masks = np.asarray(info.get("action_mask", everything), bool)

    def play(self, length: int) -> Steps:
        """Step every lane so many times, and give all steps so far."""
        for _ in range(length):
            before, actions, playing = self._observations, self._choose(), self._playing
            observations, rewards, terminated, truncated, info = self._envs.step(actions)
            self._see(observations, info)
            step = Steps(before, actions, rewards, self._observations, self._masks, terminated)
            place = slice(self._kept, self._kept + int(playing.sum()))
            for column, new in zip(
                self._steps, step if playing.all() else step.rows(playing), strict=True
            ):
                column[place] = new
            self.tried += np.bincount(actions[playing], minlength=len(self.tried))
            self._time, self._kept, self._playing = (
                self._time + 1,
                place.stop,
                ~(terminated | truncated),
            )
        return self._steps.rows(slice(self._kept))

    def _choose(self) -> Array:
        agent, masks, lanes = self._agent, self._masks, len(self._masks)
        lots = self._random.random(masks.shape) * masks  # the highest is a random legal action
        actions = lots.argmax(axis=1)
        if agent.expected.counts.any():
            values, after = agent.values(self._observations, masks)
            actions = np.where(
                self._random.random(lanes) < self._chances, actions, values.argmax(1)
            )
            curious = agent.settings.curious * (1 - 2 * self._time / self._length)
            if curious > 0:
                cells = np.zeros(masks.shape, int)
                cells[masks] = after.round().astype(int) @ self._keys % _CELLS
                rarest = np.where(masks, self._visits[cells] - lots, np.inf).argmin(axis=1)
                actions = np.where(np.arange(lanes) < curious * lanes, rarest, actions)
                np.add.at(self._visits, cells[np.arange(lanes), actions], 1)
        new = lots * (self.tried < agent.settings.tries)
        return np.asarray(np.where(new.any(axis=1), new.argmax(axis=1), actions))
