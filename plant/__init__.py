"""From a plant's inspection log to a rule it can run. None of it needs torch."""

from .advice import Advice, advise
from .classes import ClassStudy, ClassTrial, study_classes
from .exports import decisions_csv, thresholds_csv
from .fitting import Fit, fit
from .gauge import Gauge
from .reading.layout import LogFormat
from .replaying import Earnings, Replay, replay
from .sheet import Assessment, assess, write_sheet

__all__ = [
    "Advice",
    "Assessment",
    "ClassStudy",
    "ClassTrial",
    "Earnings",
    "Fit",
    "Gauge",
    "LogFormat",
    "Replay",
    "advise",
    "assess",
    "decisions_csv",
    "fit",
    "replay",
    "study_classes",
    "thresholds_csv",
    "write_sheet",
]
