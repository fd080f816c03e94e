"""From a plant's inspection log to a rule it can run. None of it needs torch."""

from typing import TYPE_CHECKING

from type_mating.core.lazy import lazy_names

if TYPE_CHECKING:
    from .advice import Advice, advise
    from .building import BuildAdvice
    from .capacities import CapacityStudy, CapacityTrial, study_capacities
    from .classes import ClassStudy, ClassTrial, study_classes
    from .exports import decisions_csv, thresholds_csv
    from .fitting import Fit, fit
    from .gauge import Gauge
    from .measured.simulation import Forecast
    from .reading import LogFormat, Part
    from .replaying import Earnings, Replay, replay
    from .sheet import Assessment, assess, write_sheet
    from .shelf.matching import Leftover, Matching, Pick, match
    from .station import Decision, Pair, Slot, Station, Summary
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "Advice",
    "Assessment",
    "BuildAdvice",
    "CapacityStudy",
    "CapacityTrial",
    "ClassStudy",
    "ClassTrial",
    "Decision",
    "Earnings",
    "Fit",
    "Forecast",
    "Gauge",
    "Leftover",
    "LogFormat",
    "Matching",
    "Pair",
    "Part",
    "Pick",
    "Replay",
    "Slot",
    "Station",
    "Summary",
    "advise",
    "assess",
    "decisions_csv",
    "fit",
    "match",
    "replay",
    "study_capacities",
    "study_classes",
    "thresholds_csv",
    "write_sheet",
]
