"""Masked PPO in TorchRL, on the compiled vector environment.

Try: python examples/torchrl_ppo.py [PROBLEM]
Or: type-mating compare paper-11 examples/torchrl_ppo.py:train --steps 200000
"""

import sys

import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import type_mating as tm
from type_mating.envs.wrappers import VectorCenterReward, VectorMaskObservation

STEPS, LANES, ROLLOUT, MINIBATCHES, EPOCHS = 200_000, 128, 16, 2, 3
LEARNING_RATE, DISCOUNT, GAE_LAMBDA, ENTROPY = 0.01, 0.999, 0.7, 0.003


def train(task):
    torch.manual_seed(task.seed)

    def network(outputs):
        return MLP(task.observation_space.shape[0], outputs, num_cells=[64, 64])

    actor = ProbabilisticActor(
        TensorDictModule(network(int(task.action_space.n)), ["obs"], ["logits"]),
        in_keys=["logits", "mask"],
        distribution_class=MaskedCategorical,
        return_log_prob=True,
    )
    critic = ValueOperator(network(1), ["obs"])
    estimate = GAE(gamma=DISCOUNT, lmbda=GAE_LAMBDA, value_network=critic, average_gae=True)
    loss = ClipPPOLoss(actor, critic, entropy_coeff=ENTROPY, loss_critic_type="l2")
    optimiser = torch.optim.Adam(loss.parameters())
    task.report(actor)

    # TorchRL needs the same-step autoreset. The wrapper puts the mask beside the observation.
    envs = task.make_vec(LANES, max_episode_steps=None, autoreset_mode="SameStep", info="mask")
    envs = VectorMaskObservation(VectorCenterReward(envs, scale=None))
    env = GymWrapper(envs, categorical_action_encoding=True)

    size = LANES * ROLLOUT
    updates = (task.steps - task.steps_used) // size  # GymWrapper has tried a few steps
    collector = Collector(env, actor, frames_per_batch=size, total_frames=updates * size)
    for update, batch in enumerate(collector):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        with torch.no_grad():
            batch = estimate(batch).reshape(-1)
        for _ in range(EPOCHS):
            for rows in torch.randperm(size).chunk(MINIBATCHES):
                parts = loss(batch[rows])
                optimiser.zero_grad()
                (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
                optimiser.step()
    collector.shutdown()
    return actor


if __name__ == "__main__":
    problem = sys.argv[1] if len(sys.argv) > 1 else "paper-11"
    result = tm.evaluate(problem, train(tm.Task(problem, seed=0, steps=STEPS)))
    print(f"gain {result.gain:.4f}, gap {result.gap_percent:.3f}% ({result.method})")
