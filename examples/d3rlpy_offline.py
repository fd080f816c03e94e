"""Offline double DQN in d3rlpy, from the record of a line that waits, or else acts at random.

d3rlpy knows no masks. Here each observation carries its mask, and the Q-function applies it, so
that both the targets and the policy keep to legal actions.

Try: python examples/d3rlpy_offline.py [PROBLEM]
Or: type-mating compare paper-11 examples/d3rlpy_offline.py:train --steps 100000
"""

import sys

import d3rlpy
import numpy as np
from d3rlpy.models.torch import DiscreteMeanQFunction, DiscreteMeanQFunctionForwarder

import type_mating as tm

STEPS, RANDOM_SHARE, STEPS_AN_UPDATE, BATCH = 100_000, 0.5, 100, 256
LEARNING_RATE, DISCOUNT, TARGET_UPDATES = 0.003, 0.97, 20


class MaskedQ(DiscreteMeanQFunction):
    def forward(self, seen):
        output = super().forward(seen)
        illegal = seen[:, -output.q_value.shape[1] :] == 0
        return output._replace(q_value=output.q_value.masked_fill(illegal, -1e9))


class MaskedQFactory(d3rlpy.models.MeanQFunctionFactory):
    def create_discrete(self, encoder, hidden_size, action_size):
        q_function = MaskedQ(encoder, hidden_size, action_size)
        return q_function, DiscreteMeanQFunctionForwarder(q_function, action_size)


def train(task):
    d3rlpy.seed(task.seed)
    dqn = d3rlpy.algos.DoubleDQNConfig(
        batch_size=BATCH,
        learning_rate=LEARNING_RATE,
        gamma=DISCOUNT,
        target_update_interval=TARGET_UPDATES,
        encoder_factory=d3rlpy.models.VectorEncoderFactory([64]),
        q_func_factory=MaskedQFactory(),
    ).create()
    actions = int(task.action_space.n)
    dqn.create_impl((task.observation_space.shape[0] + actions,), actions)

    def greedy(observations):
        return dqn.predict(np.hstack([observations, task.action_masks(observations)]))

    task.report(greedy)
    data = task.collect(lambda seen: np.zeros(len(seen), int), task.steps, epsilon=RANDOM_SHARE)
    dataset = d3rlpy.dataset.MDPDataset(
        observations=np.hstack([data.observations, data.masks]),
        actions=data.actions,
        rewards=(data.rewards - data.rewards.mean()) / data.rewards.std(),
        terminals=np.zeros(len(data)),  # a line never ends; its record is only cut off
        timeouts=data.truncated,
        action_size=actions,
    )
    updates = task.steps // STEPS_AN_UPDATE
    dqn.fit(
        dataset,
        n_steps=updates,
        n_steps_per_epoch=updates,
        logger_adapter=d3rlpy.logging.NoopAdapterFactory(),
        show_progress=False,
    )
    return greedy


if __name__ == "__main__":
    problem = sys.argv[1] if len(sys.argv) > 1 else "paper-11"
    result = tm.evaluate(problem, train(tm.Task(problem, seed=0, steps=STEPS)))
    print(f"gain {result.gain:.4f}, gap {result.gap_percent:.3f}% ({result.method})")
