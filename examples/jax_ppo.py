"""Masked PPO wholly inside `jax.jit`, with 16 seeds in one `vmap`. It needs the `jax` extra.

Try: python examples/jax_ppo.py [PROBLEM]
Or, one seed at a time: type-mating compare paper-11 examples/jax_ppo.py:train
"""

import functools
import sys

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

import type_mating as tm
from type_mating.envs.jax import make

SEEDS, STEPS = 16, 500_000
LANES, ROLLOUT, MINIBATCHES, EPOCHS = 128, 16, 4, 2
WIDTH, LEARNING_RATE, GAE_LAMBDA, CLIP, ENTROPY = 32, 0.03, 0.7, 0.2, 0.003


class ActorCritic(nn.Module):
    @nn.compact
    def __call__(self, observations, masks):
        """The log chance of each action, which is very low where it is illegal, and the value."""
        seen = jnp.concatenate([observations, jnp.abs(observations)], axis=-1) / 2
        actor, critic = (nn.silu(nn.Dense(WIDTH)(seen)) for _ in range(2))
        logits = nn.Dense(masks.shape[-1], kernel_init=nn.initializers.zeros)(actor)
        value = nn.Dense(1)(jnp.concatenate([critic, seen], axis=-1))  # it is nearly linear
        return nn.log_softmax(jnp.where(masks, logits, -1e9)), value[..., 0]


def forward(env, weights, observations):
    return ActorCritic().apply(weights, observations, env.observation_mask(observations))


@functools.partial(jax.jit, static_argnums=0)
def greedy(env, weights, observations):
    return forward(env, weights, observations)[0].argmax(axis=-1)


def learn(env, params, steps, key):
    """The weights before and after training. Nothing in here is Python at run time."""
    params = params.replace(max_steps_in_episode=2**31 - 1)  # a line never ends
    updates = steps // (LANES * ROLLOUT)
    rate = optax.linear_schedule(LEARNING_RATE, 0, updates * EPOCHS * MINIBATCHES)
    optimiser = optax.adam(rate)

    def act(weights, lanes, key):
        (observations, states), keys = lanes, jax.random.split(key, LANES + 1)
        log_chances, values = forward(env, weights, observations)
        actions = jax.random.categorical(keys[0], log_chances)
        step = jax.vmap(env.step, (0, 0, 0, None))
        following, states, rewards, *_ = step(keys[1:], states, actions, params)
        chosen = log_chances[jnp.arange(LANES), actions]
        return (following, states), (observations, actions, chosen, values, rewards)

    def loss(weights, observations, actions, chosen, advantages, targets):
        log_chances, values = forward(env, weights, observations)
        ratios = jnp.exp(log_chances[jnp.arange(len(actions)), actions] - chosen)
        gained = jnp.minimum(ratios * advantages, ratios.clip(1 - CLIP, 1 + CLIP) * advantages)
        entropy = -(jnp.exp(log_chances) * log_chances).sum(axis=-1)
        return ((values - targets) ** 2 - gained - ENTROPY * entropy).mean()

    def descend(learner, minibatch):
        weights, moments = learner
        changes, moments = optimiser.update(jax.grad(loss)(weights, *minibatch), moments)
        return (optax.apply_updates(weights, changes), moments), None

    def update(carried, key):
        (weights, moments), lanes = carried
        lanes, (*played, values, rewards) = jax.lax.scan(
            functools.partial(act, weights), lanes, jax.random.split(key, ROLLOUT)
        )
        # The score is the long-run reward, so there is no discount. The errors are centred
        # instead: their mean stands for the long-run reward of a step.
        following = jnp.vstack([values[1:], forward(env, weights, lanes[0])[1]])
        errors = rewards / (rewards.std() + 1e-8) + following - values
        _, advantages = jax.lax.scan(
            lambda later, error: (error + GAE_LAMBDA * later,) * 2,
            jnp.zeros(LANES),
            errors - errors.mean(),
            reverse=True,
        )
        batch = *played, advantages / (advantages.std() + 1e-8), advantages + values
        minibatches = [x.reshape(MINIBATCHES, -1, *x.shape[2:]) for x in batch]
        learner, _ = jax.lax.scan(
            lambda learner, _: jax.lax.scan(descend, learner, minibatches),
            (weights, moments),
            length=EPOCHS,
        )
        return (learner, lanes), None

    keys = jax.random.split(key, 3)
    lanes = jax.vmap(env.reset, (0, None))(jax.random.split(keys[0], LANES), params)
    first = ActorCritic().init(keys[1], lanes[0], env.action_mask(lanes[1], params))
    start = (first, optimiser.init(first)), lanes
    ((last, _), _), _ = jax.lax.scan(update, start, jax.random.split(keys[2], updates))
    return first, last


def train(task):
    """An entry of the benchmark."""
    env, params = task.make_jax()
    learn_one = jax.jit(functools.partial(learn, env, params, task.steps))
    first, last = learn_one(jax.random.key(task.seed))
    task.report(functools.partial(greedy, env, first))
    task.declare_steps(task.steps - task.steps % (LANES * ROLLOUT))
    return functools.partial(greedy, env, last)


if __name__ == "__main__":
    problem = sys.argv[1] if len(sys.argv) > 1 else "paper-11"
    env, params = make(problem)
    learn_all = jax.jit(jax.vmap(functools.partial(learn, env, params, STEPS)))
    _, weights = learn_all(jax.vmap(jax.random.key)(np.arange(SEEDS)))
    gaps = []
    for seed in range(SEEDS):
        one = jax.tree.map(lambda x, seed=seed: x[seed], weights)
        result = tm.evaluate(problem, functools.partial(greedy, env, one))
        gaps.append(result.gap_percent)
        print(f"seed {seed}: gain {result.gain:.4f}, gap {gaps[-1]:.3f}% ({result.method})")
    print(f"median gap {np.median(gaps):.3f}%")
