"""Rejax's PPO on the JAX environment as it is. Rejax needs gymnax 0.0.9.

Rejax knows no masks, so its agent learns which actions are illegal: they count as waiting.

Try: python examples/rejax_ppo.py [PROBLEM]
Or: type-mating compare paper-11 examples/rejax_ppo.py:train --steps 300000
"""

import sys

import jax
import rejax

import type_mating as tm

STEPS, LANES, ROLLOUT = 300_000, 128, 16
LEARNING_RATE, DISCOUNT, GAE_LAMBDA, ENTROPY = 0.01, 0.97, 0.9, 0.03


def train(task):
    env, params = task.make_jax()
    steps = task.steps - task.steps % (LANES * ROLLOUT)
    ppo = rejax.PPO.create(
        env=env,
        # Rejax would learn the time limit as a real ending.
        env_params=params.replace(max_steps_in_episode=2**31 - 1),
        total_timesteps=steps,
        eval_freq=steps,
        num_envs=LANES,
        num_steps=ROLLOUT,
        num_epochs=2,
        num_minibatches=4,
        learning_rate=LEARNING_RATE,
        gamma=DISCOUNT,
        gae_lambda=GAE_LAMBDA,
        ent_coef=ENTROPY,
        normalize_rewards=True,
        # With the default activation, which has no upper limit, it learns to hoard.
        agent_kwargs={"activation": "tanh", "hidden_layer_sizes": (32, 32)},
    )
    ppo = ppo.replace(eval_callback=lambda *_: ())  # its own evaluation would spend more steps

    def greedy(state):
        def policy(observations):
            actor = ppo.actor.bind(state.actor_ts.params)
            return actor.action_logits(actor.features(observations)).argmax(axis=-1)

        return jax.jit(policy)

    state = ppo.init_state(jax.random.PRNGKey(task.seed))
    task.report(greedy(state))
    state, _ = jax.jit(ppo.train)(train_state=state)
    task.declare_steps(state.global_step)
    return greedy(state)


if __name__ == "__main__":
    problem = sys.argv[1] if len(sys.argv) > 1 else "paper-11"
    result = tm.evaluate(problem, train(tm.Task(problem, seed=0, steps=STEPS)))
    print(f"gain {result.gain:.4f}, gap {result.gap_percent:.3f}% ({result.method})")
