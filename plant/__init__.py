"""From a plant's inspection log to a rule it can run. None of it needs torch."""

from typing import TYPE_CHECKING

from type_mating.core.lazy import lazy_names

if TYPE_CHECKING:
    from .line.fitting import Fit, fit
    from .measured.backtest import Forecast
    from .measured.classes import Gauge
    from .measured.process import Centring
    from .reading.layout import LogFormat
    from .reading.log import Part
    from .running.advice import Advice, advise
    from .running.building import BuildAdvice
    from .running.replaying import Earnings, Replay, replay
    from .sheet.assessment import Assessment, assess
    from .sheet.cards import decisions_csv, thresholds_csv
    from .sheet.page import write_sheet
    from .sheet.studies import (
        CapacityStudy,
        CapacityTrial,
        ClassStudy,
        ClassTrial,
        study_capacities,
        study_classes,
    )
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
    "Centring",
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
