"""Numbers as people type them: with a decimal comma, grouped digits, a currency or a unit."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from type_mating.core.errors import InputError, real_number

from .cells import Numeric, spelling

# For each measurement, the unit that its readings are `converted` to.
Units = Sequence[str | None]

# A code such as EUR, or a usual short name. A sign such as € is known by its Unicode category.
_CURRENCY = r"[A-Z]{3}|(?i:euros?|eur|usd|gbp|chf|dollars?|[ds]?kr|zł|kč|s?fr|rs|ft|lei)\.?"
_DIGITS = r"[-+(]*[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?\)?"
_MEASURED = re.compile(r"[øØ⌀]?([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)([^\W\d_]+|[\"°]|)")
# Each unit's name, which pint knows too, and its other spellings.
_UNITS = {
    "mm": "millimet(er|re)s?",
    "µm": "um|μ|microns?|micromet(er|re)s?",
    "in": "inch(es)?|\"|''|zoll",
    "thou": "mils?",
    "Ω": "ohms?",
    "mΩ": "m(illi)?ohms?",
    "kΩ": "kohms?",
    "lb": "lbs",
    "deg": "°|degrees?",
} | dict.fromkeys(["nm", "cm", "m", "mg", "g", "kg", "oz", "mV", "V", "mW", "W", "kN"], "")
_UNITS |= dict.fromkeys(["mAh", "Ah", "mWh", "Wh"], "")


def bare(cell: str) -> tuple[str, str]:
    """An amount without its grouping spaces or an accountant's brackets, and its currency."""
    if isinstance(cell, Numeric):
        return cell, ""
    text = re.sub(r"[\s'\u2019]", "", unicodedata.normalize("NFKC", cell))
    text = re.sub(r"(?<=\d)[.,]-+(?!\d)", "", re.sub("[\u2212\u2013\u2014]", "-", text))
    currency = "".join(c for c in text if unicodedata.category(c) == "Sc")
    text = "".join(c for c in re.sub(r"[A-Z]{1,2}\$", "", text) if c not in currency)
    if found := re.fullmatch(rf"([-+(]?)({_CURRENCY})?({_DIGITS})({_CURRENCY})?(\)?)", text):
        text, currency = found[1] + found[3] + found[5], currency or found[2] or found[4] or ""
    currency = currency.upper().rstrip(".S") if len(currency) > 3 else currency.upper()
    usual = {"€": "EUR", "EURO": "EUR", "$": "USD", "DOLLAR": "USD", "£": "GBP"}
    return re.sub(r"^\((.*)\)$", r"-\1", text), usual.get(currency, currency)


def decimal_mark(number: str) -> str | None:
    """The decimal mark that a number shows: None if it has no mark, "?" for one like 1,234."""
    text = re.sub(r"[^\d.,eE]|[eE](?![-+]?\d)", "", unicodedata.normalize("NFKC", number))
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        return "?"
    last = re.sub("[^.,]", "", text)[-1:]
    return (last if text.count(last) == 1 else ".,".replace(last, "")) if last else None


def amount(text: str, mark: str | None = None) -> float | None:
    """The number in a `bare` amount, or None if it has none, or another decimal mark."""
    found = number_and_suffix(text, mark)
    fits = not mark or decimal_mark(text) in (None, "?", mark) or isinstance(text, Numeric)
    return found[0] if found and fits and not found[1] else None


def typed_amount(flag: str, given: str) -> float:
    """The number in a flag, such as 0.05, 0,05 or €8."""
    _refuse_doubtful_comma(flag, text := bare(given)[0].replace("_", ""))
    if (number := amount(text)) is None:
        raise InputError(f"{flag} is {given!r}; give a number.")
    return number


def _refuse_doubtful_comma(flag: str, text: str) -> None:
    if "," in text and decimal_mark(text) == "?":
        raise InputError(
            f"{flag} is {text}, whose comma may be for decimals or for thousands; write "
            f"{text.replace(',', '.')} or {text.replace(',', '')}."
        )


def marks_in(cells: Iterable[str]) -> dict[str | None, str]:
    """Each `decimal_mark` among some typed numbers, with the first that shows it."""
    typed = [cell for cell in cells if number_and_suffix(cell) and not isinstance(cell, Numeric)]
    return {decimal_mark(cell): cell.strip() for cell in reversed(typed)}


def doubtful_mark(where: str, text: str) -> InputError:
    """The error for a cell such as 1,234, if nothing tells what its mark is for."""
    mark, other = ",." if "," in text else ".,"
    return InputError(
        f"{where} holds {text}, whose mark may be for decimals or for thousands. For decimals "
        f"give --decimal '{mark}', and else --decimal '{other}'."
    )


def number_and_suffix(cell: str, decimal: str | None = None) -> tuple[float, str] | None:
    """A number and the letters after it. 1,234 is under 2, unless `decimal` is a point."""
    if not (found := _MEASURED.fullmatch(cell) or _MEASURED.fullmatch(_ungrouped(cell))):
        return None
    text = found[1].replace(",", ".")
    if decimal and decimal not in cell and type(cell) is not Numeric and decimal_mark(text) == "?":
        text = text.replace(".", "")
    return (number, found[2]) if math.isfinite(number := float(text)) else None


def _ungrouped(cell: str) -> str:
    """Without stray spaces, or the marks between thousands in 1,234.5, 1.234.567 and 1 234."""
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    text = re.sub(r"(?<!\d)\s+|\s+(?!\d)", "", text).lstrip("'")
    grouped = re.match(r"[-+]?[1-9]\d{0,2}([ ']|[.,](?=\d{3}[.,]))\d{3}(\1\d{3})*(?!\d|\1)", text)
    return text.replace(grouped[1], "") if grouped else text


def parse_reading(cell: str, decimal: str | None = None) -> tuple[float, str] | None:
    """A gauge's reading and the name of its unit, or None. 20.01O is a slip, and has no unit O."""
    found = number_and_suffix(cell, decimal)
    if not found or not found[1]:
        return found
    return (found[0], unit) if (unit := unit_name(found[1])) else None


@functools.lru_cache(maxsize=4096)
def count_in(cell: str) -> int | None:
    """The quantity in a cell. 1.000 may be one or a thousand, so it is none."""
    number = amount(text := re.sub(r"\s|pcs?\.?", "", cell))
    is_count = number is not None and 0 <= number < 1e9 and number.is_integer()
    return int(number or 0) if is_count and decimal_mark(text) != "?" else None


@functools.lru_cache(maxsize=256)
def unit_name(text: str) -> str:
    """One name for all the spellings of a unit, such as "in" for "Inches"; "" if it is none."""
    if re.fullmatch("M(Ω|[Oo]hms?)", text.strip("[]() ")):  # elsewhere a capital M is milli
        return "MΩ"
    text = spelling(text).strip("[]().-").replace(" ", "")
    known = (n for n, more in _UNITS.items() if text == spelling(n) or re.fullmatch(more, text))
    return next(known, "") if text else ""


def is_unit(text: str) -> bool:
    """Whether a text is the name of a unit."""
    return bool(unit_name(text))


def unit_in(name: str) -> str:
    """The unit in a column's name, as in "bore (mm)", "bore_mm" or "bore in mm"; or ""."""
    if bracketed := re.findall(r"[(\[](.*?)[)\]]", name):
        return next(filter(None, map(unit_name, bracketed)), "")
    later = re.split(r"[\s_/,]+", name)[1:]
    endings = ("".join(later[-count:]) for count in (2, 1))  # mAh may be parted, as in size_m_ah
    return next((unit_name(x) for x in endings if len(x) > 1 and x != "in" and unit_name(x)), "")


def heading(name: str, unit: str) -> str:
    """A name for a column of readings that keeps their unit."""
    if not unit or unit_in(name) == unit:
        return name
    plain = re.sub(r" *[(\[](.*?)[)\]]", lambda x: "" if unit_name(x[1]) else x[0], name)
    return f"{plain} ({unit})"


def relabelled(name: str, unit: str) -> str:
    """A column's name, corrected if it states another unit than its readings were converted to."""
    return heading(name, unit) if unit_in(name) else name


@functools.cache
def _factor(unit: str, wanted: str) -> float:
    import pint

    if not (one := pint.Quantity(1.0, unit)).is_compatible_with(wanted):
        raise InputError(f"is in {unit}, which cannot be converted to the unit {wanted}")
    return float(one.m_as(wanted))


def converted(number: float, unit: str, wanted: str | None) -> float:
    """A number in another unit. One that has no unit stays as it is.

    `wanted` is "" for a line whose own unit is not known, and None if any unit will do.
    """
    if not unit or wanted is None or unit == wanted:
        return number
    if not wanted:
        raise InputError(
            f"is in {unit}, but the line's unit is not known; fit or match with --unit"
        )
    return float(f"{number * _factor(unit, wanted):.14g}")


def reading_in(given: object, unit: str | None, what: str = "The reading") -> float:
    """A number, or a text such as "20,011" or "-9 um", in a line's unit. See `converted`.

    >>> reading_in("+0.009 mm", "µm"), reading_in("20,011", "mm")
    (9.0, 20.011)
    """
    if not isinstance(given, str):
        return real_number(what, given)
    if not (found := parse_reading(given)):
        raise InputError(f"{what} {given[:40]!r} is no number, or its unit is not known.")
    try:
        return converted(*found, unit)
    except InputError as error:
        raise InputError(f"{what} {given[:40]!r} {error}.") from None


def with_units(numbers: Iterable[float], units: Iterable[str]) -> str:
    """A number for each measurement, as in "0.001 mm and 0.2 g"."""
    each = zip(numbers, units, strict=True)
    return " and ".join(f"{number:g} {unit}".strip() for number, unit in each)


def rounded(number: float) -> float:
    """A computed number without its rounding error, so that a file says 0.22 and not 0.2199..."""
    return float(f"{number:.9g}")


def is_list(given: Any) -> bool:
    """Whether an argument holds several values. A text is one."""
    return bool(np.iterable(given)) and not isinstance(given, str)


def as_list(given: Any) -> list[Any]:
    """The values of an argument that takes none, one or several."""
    if not is_list(given):
        return [] if given is None else [given]
    return list(given.tolist() if isinstance(given, np.ndarray) else given)


def in_units(flag: str, given: Any, units: Sequence[str]) -> Any:
    """An argument such as a clearance, with each text in it as a number in the log's unit.

    With several `units`, the argument is a list with an entry for each measurement.

    >>> in_units("--clearance", [("8um", None), (0, "0.1")], ["mm", "g"])
    [[0.008, None], [0, 0.1]]
    """
    if is_list(given):
        entries = enumerate(as_list(given))
        return [in_units(flag, each, units[k : k + 1] or units) for k, each in entries]
    if not isinstance(given, str):
        return given
    _refuse_doubtful_comma(flag, given)
    if not units[0] and (found := parse_reading(given)) and found[1]:
        raise InputError(
            f"{flag} has the unit {found[1]}, but the readings have none; give theirs with --unit."
        )
    return reading_in(given, units[0], flag)
