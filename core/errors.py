"""What the package raises and warns, and the checks that many arguments share."""

from __future__ import annotations

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Raised for bad input. The message names the field, the value and the remedy."""


class TooLargeError(InputError):
    """Raised when exact work is asked for on a problem that does not fit the memory budget."""


class MissingExtraError(ImportError):
    """Raised when an optional part of the package is used, and what it needs is not installed.

    Attributes:
        extra: the name of the extra to install, such as "agents".
    """

    def __init__(self, extra: str) -> None:
        super().__init__(extra)
        self.extra = extra

    def __str__(self) -> str:
        return (
            f"This needs the '{self.extra}' extra: in a clone of type-mating, "
            f'run pip install ".[{self.extra}]"'
        )


class Notice(UserWarning):
    """A warning of something that the user should know, though the work goes on.

    Silence it with `warnings.simplefilter("ignore", tm.Notice)`.
    """


def notify(message: str) -> None:
    """Issue a `Notice`."""
    warnings.warn(message, Notice, stacklevel=3)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is none of `known`, with the nearest one."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(names if len(names) <= 12 else [*names[:3], "...", *names[-7:]])
    return InputError(f"Unknown {what} {name!r}.{hint} Known: {listed}.")


def whole_number(field: str, value: object, low: int, high: int | None = None) -> int:
    """`value` as an int, which must lie in `low .. high`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number and (high is None or number <= high):
            return number
    span = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    raise InputError(f"{field} is {value!r}; give a whole number {span}.")


def real_number(field: str, value: object, low: float = -1e100, high: float = 1e100) -> float:
    """`value` as a finite float, which must lie in `low .. high`."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise InputError(f"{field} is {value!r}; give a number.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{field} is {number}; give a finite number.")
    if not low <= number <= high:
        limit = f"at least {low:g}" if number < low else f"at most {high:g}"
        raise InputError(f"{field} is {number:g}; it must be {limit}.")
    return number
