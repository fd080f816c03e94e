"""Numbers as people type them: with a decimal comma, grouped digits, a currency or a unit."""

from __future__ import annotations

import math
import re
import unicodedata

from type_mating.core.errors import InputError

# A code such as EUR, or a usual short name. A sign such as € is known by its Unicode category.
_CURRENCY = r"[A-Z]{3}|(?i:euros?|eur|usd|gbp|chf|dollars?|[ds]?kr|zł|kč|s?fr|rs|ft|lei)\.?"
_DIGITS = r"[-+(]*[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?\)?"
_MEASURED = re.compile(r"[øØ⌀]?([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)([^\W\d_]{1,4}|\"|)")


def bare(cell: str) -> tuple[str, str]:
    """An amount without its grouping spaces or an accountant's brackets, and its currency."""
    text = re.sub(r"[\s'\u2019]", "", unicodedata.normalize("NFKC", cell))
    text = re.sub(r"(?<=\d)[.,]-+(?!\d)", "", re.sub("[\u2212\u2013\u2014]", "-", text))
    currency = "".join(c for c in text if unicodedata.category(c) == "Sc")
    text = "".join(c for c in re.sub(r"[A-Z]{1,2}\$", "", text) if c not in currency)
    if found := re.fullmatch(rf"([-+(]?)({_CURRENCY})?({_DIGITS})({_CURRENCY})?(\)?)", text):
        text, currency = found[1] + found[3] + found[5], currency or found[2] or found[4] or ""
    currency = currency.upper().rstrip(".S") if len(currency) > 3 else currency.upper()
    usual = {"€": "EUR", "EURO": "EUR", "$": "USD", "DOLLAR": "USD", "£": "GBP"}
    return re.sub(r"^\((.*)\)$", r"-\1", text), usual.get(currency, currency)


def decimal_mark(text: str) -> str | None:
    """The decimal mark that an amount shows: None if it has no mark, "?" for one like 1,234."""
    marks = re.findall("[.,]", text)
    if not marks:
        return None
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text):
        return "?"
    return str({".": ",", ",": "."}[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1])


def amount(text: str, mark: str) -> float | None:
    """The number in a `bare` amount whose decimal mark is `mark`, or None if there is none."""
    group = "," if mark == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)"
    if not re.fullmatch(rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?", text):
        return None
    return float(text.replace(group, "").replace(mark, "."))


def typed_amount(flag: str, given: str) -> float:
    """The number in a flag, such as 0.05, 0,05 or €8."""
    text, _ = bare(given)
    mark = decimal_mark(text) or "."
    if mark == "?" and "," in text:
        raise InputError(
            f"{flag} is {given}, whose comma may be for decimals or for thousands; write "
            f"{text.replace(',', '.')} or {text.replace(',', '')}."
        )
    number = amount(text.replace("_", ""), "," if mark == "," else ".")
    if number is None:
        raise InputError(f"{flag} is {given!r}; give a number.")
    return number


def measured(cell: str) -> tuple[float, str] | None:
    """A gauge's reading and its unit, or None. A lone mark, point or comma, is for decimals."""
    found = _MEASURED.fullmatch(cell) or _MEASURED.fullmatch(_plain_reading(cell))
    if not found or not math.isfinite(number := float(found[1].replace(",", "."))):
        return None
    return number, found[2].casefold()


def _plain_reading(cell: str) -> str:
    """Without stray spaces, or the marks between thousands in 1,234.5 and 1 234,5."""
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    text = re.sub(r"(?<!\d)\s+|\s+(?!\d)", "", text).lstrip("'")
    grouped = re.match(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*(?!\1)[.,]\d", text)
    return text.replace(grouped[1], "") if grouped else text
