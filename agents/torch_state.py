"""Keeping the caller's settings of torch out of our work, and our work out of theirs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import torch
from torch.distributions import Distribution


@contextlib.contextmanager
def usual_torch() -> Iterator[None]:
    """torch as it starts, whatever has been set since, but on one thread and without checks.

    One thread is faster for so small a network, and gives the same sums on any machine.
    """
    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    checks = Distribution._validate_args  # torch has no getter
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32)
    Distribution.set_default_validate_args(False)
    # A device's context slows every call, so it is entered only where it changes something.
    elsewhere = torch.get_default_device().type != "cpu"
    try:
        with (
            torch.device("cpu") if elsewhere else contextlib.nullcontext(),
            torch.inference_mode(False),
            torch.enable_grad(),
            torch.autocast("cpu", enabled=False),
        ):
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)
        Distribution.set_default_validate_args(checks)
