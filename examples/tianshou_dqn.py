"""Masked DQN in Tianshou, which reads the mask from a dict observation.

Try: python examples/tianshou_dqn.py [PROBLEM]
Or: type-mating compare paper-11 examples/tianshou_dqn.py:train --steps 32000
"""

import sys

import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import type_mating as tm
from type_mating.envs.wrappers import CenterReward, MaskObservation

STEPS, LANES, BATCH = 32_000, 64, 256
LEARNING_RATE, DISCOUNT, EXPLORATION, TARGET_UPDATES = 0.01, 0.97, 0.5, 10


def train(task):
    torch.manual_seed(task.seed)
    np.random.seed(task.seed)  # noqa: NPY002  # Tianshou explores with NumPy's global generator

    def make_env():
        return MaskObservation(CenterReward(task.make_env(), scale=None))

    # Tianshou takes no Gymnasium vector environment, so it steps scalar ones in turn.
    envs = DummyVectorEnv([make_env] * LANES)
    network = Net(
        state_shape=task.observation_space.shape,
        action_shape=int(task.action_space.n),
        hidden_sizes=[64],
        dueling_param=({}, {}),
    )
    policy = DiscreteQLearningPolicy(
        model=network, action_space=task.action_space, eps_training=EXPLORATION
    )
    dqn = DQN(
        policy=policy,
        optim=AdamOptimizerFactory(lr=LEARNING_RATE),
        gamma=DISCOUNT,
        target_update_freq=TARGET_UPDATES,
    )

    def greedy(observations):
        seen = Batch(obs=observations, mask=task.action_masks(observations))
        with torch.no_grad():
            return policy(Batch(obs=seen, info={})).act

    task.report(greedy)
    buffer = VectorReplayBuffer(task.steps, LANES, random_seed=task.seed)
    dqn.run_training(
        OffPolicyTrainerParams(
            training_collector=Collector(dqn, envs, buffer, exploration_noise=True),
            max_epochs=1,
            epoch_num_steps=task.steps // LANES * LANES,
            collection_step_num_env_steps=LANES,
            update_step_num_gradient_steps_per_sample=1 / LANES,
            batch_size=BATCH,
            verbose=False,
            show_progress=False,
        )
    )
    return greedy


if __name__ == "__main__":
    problem = sys.argv[1] if len(sys.argv) > 1 else "paper-11"
    result = tm.evaluate(problem, train(tm.Task(problem, seed=0, steps=STEPS)))
    print(f"gain {result.gain:.4f}, gap {result.gap_percent:.3f}% ({result.method})")
