"""MOVED."""

from type_mating.core.text import Interval as Interval
from type_mating.core.text import fixed as fixed
from type_mating.core.text import money_decimals as money_decimals
from type_mating.core.text import with_margin as with_margin
