"""From a plant's inspection log to a rule it can run. None of it needs torch."""

from .advice import Advice, advise
from .exports import decisions_csv, thresholds_csv
from .fitting import Fit, fit
from .layout import LogFormat
from .replaying import Earnings, Replay, replay

__all__ = [
    "Advice",
    "Earnings",
    "Fit",
    "LogFormat",
    "Replay",
    "advise",
    "decisions_csv",
    "fit",
    "replay",
    "thresholds_csv",
]
