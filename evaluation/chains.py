"""MOVED."""

from typing import Any

from type_mating.baselines.exact.chain import explore
from type_mating.baselines.exact.chain import slack_of as slack_of


def chain_of(problem: Any, policy: Any) -> Any:  # MOVED: explore(problem, policy, patient=True)
    return explore(problem, policy, patient=True)


def refusal(problem: Any, reason: Any) -> Any:  # MOVED: the error is an InputError itself
    return reason


def settle(problem: Any, chain: Any) -> Any:  # MOVED: chain.long_run
    return chain.long_run
