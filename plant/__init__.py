"""From a plant's inspection log to a rule it can run. None of it needs torch.

Each command has a module: `fitting`, `replaying`, `advice`, `matching`, `sheet` and `station`.
Beneath them, `reading` turns files into parts, `measured` has the rules on readings, `line` keeps a
fit and runs a policy on its types, and `ledger` turns what became of each part into money.
"""

from typing import TYPE_CHECKING

from type_mating.core.lazy import lazy_names

if TYPE_CHECKING:
    from .advice import Advice, BuildAdvice, advise
    from .cards import decisions_csv, thresholds_csv
    from .fitting import Fit, fit
    from .matching import Leftover, Matching, Pick, match
    from .measured.backtest import Forecast
    from .measured.classes import Gauge
    from .measured.process import Centring
    from .reading.layout import LogFormat
    from .reading.log import Part
    from .replaying import Earnings, Replay, replay
    from .sheet import Assessment, assess, write_sheet
    from .station import Decision, Pair, Slot, Station, Summary
    from .studies import (
        CapacityStudy,
        CapacityTrial,
        ClassStudy,
        ClassTrial,
        study_capacities,
        study_classes,
    )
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
