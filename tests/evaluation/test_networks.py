"""`evaluate` takes a torch module as it is. JAX and TorchRL are tested in tests/trainers."""

import numpy as np
import pytest
import torch
from torch import nn

import type_mating as tm

import helpers

PROBLEM = helpers.small().replace(capacity=3)


class Head(nn.Module):
    def __init__(self, finish):
        super().__init__()
        torch.manual_seed(0)
        self.body, self.finish = nn.Sequential(nn.Linear(3, 8), nn.Dropout(0.5)), finish

    def forward(self, observations):
        return self.finish(self.body(observations))


def masked_scores(observations):
    scores = Head(None).body[0](torch.as_tensor(observations).float()).detach().numpy()
    return np.where(tm.action_masks(PROBLEM, observations), scores, -np.inf)


@pytest.mark.parametrize(
    "finish",
    [
        lambda scores: scores,
        lambda scores: (scores, scores.sum(1)),
        lambda scores: torch.distributions.Categorical(logits=scores, validate_args=False),
        lambda scores: scores.softmax(1),
    ],
    ids=["scores", "scores and value", "distribution", "probabilities"],
)
def test_a_module_acts_on_its_scores_of_the_legal_actions(finish):
    module = Head(finish)
    with pytest.warns(tm.Notice, match="scores are masked"):
        result = tm.evaluate(PROBLEM, module)
    expected = helpers.dense_gain(PROBLEM, lambda n: masked_scores(n).argmax(1))
    assert (result.method, result.gain, result.masked) == ("exact", pytest.approx(expected), True)
    assert all(part.training for part in module.modules())


def test_a_module_draws_from_the_softmax_if_it_is_not_deterministic():
    def softmax(observations):
        weights = np.exp(masked_scores(observations).astype(float))
        return weights / weights.sum(1, keepdims=True)

    result = tm.evaluate(PROBLEM, Head(lambda scores: scores), deterministic=False)
    assert result.gain == pytest.approx(helpers.dense_gain(PROBLEM, softmax))
    ending_in_it = tm.evaluate(PROBLEM, Head(lambda scores: scores.softmax(1)), deterministic=False)
    assert ending_in_it.gain == pytest.approx(result.gain)


def test_the_mask_can_be_turned_off():
    result = tm.evaluate(PROBLEM, Head(lambda scores: scores), mask=False)
    chosen = tm.evaluate(PROBLEM, Head(lambda scores: scores.argmax(1)))
    assert (result.gain, result.masked, chosen.masked) == (chosen.gain, False, False)
    assert result.illegal_rate > 0


def test_a_module_is_put_in_evaluation_mode_by_its_own_method_and_put_back():
    class Explorer(Head):
        noise = 9.0

        def train(self, mode=True):
            self.noise = 9.0 * mode
            return super().train(mode)

        def forward(self, observations):
            return self.body(observations) + self.noise * torch.eye(8)[7]

    module = Explorer(None)
    module.body[0].eval()
    assert tm.evaluate(PROBLEM, module).gain == tm.evaluate(PROBLEM, Head(lambda x: x)).gain
    assert module.noise == 9
    assert [part.training for part in module.modules()] == [True, True, False, True]


def test_bfloat16():
    module = nn.Linear(3, 8, bias=False)
    module.weight.data = (torch.arange(24.0).reshape(8, 3) * 5) % 7 - 3  # which it holds exactly
    expected = tm.evaluate(PROBLEM, module).gain
    with torch.autocast("cpu", dtype=torch.bfloat16):
        assert tm.evaluate(PROBLEM, module).gain == expected
    assert tm.evaluate(PROBLEM, module.to(torch.bfloat16)).gain == expected


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (nn.Linear(5, 8), "failed on observations of shape"),
        (nn.Linear(3, 5), "must give actions"),
        (nn.LSTM(3, 4), "tuple"),
        (nn.GRU(3, 8), "has memory"),
        (lambda observations, key: 0, r"takes \(observations, key\)"),
    ],
)
def test_what_cannot_be_taken_is_refused_in_a_line(policy, cause):
    with pytest.raises(tm.InputError, match=cause) as refusal:
        tm.evaluate(PROBLEM, policy, method="exact")
    assert "\n" not in str(refusal.value)


def test_a_function_is_asked_in_three_sizes_of_batch():
    problem, sizes = tm.load_problem("paper-11").replace(capacity=15), set()

    def wait(observations):
        sizes.add(len(observations))
        return np.zeros(len(observations), int)

    tm.evaluate(problem, wait), tm.values(problem, wait, 0.5), tm.policy_map(problem, wait)
    tm.evaluate(problem, wait, method="simulate", periods=100)
    assert sizes == {16, 128, 1024}
