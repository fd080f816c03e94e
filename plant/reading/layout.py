"""What a user may say about how a log is laid out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from type_mating.core.errors import InputError, unknown

from . import vocabulary
from .cells import spelling

DATE_ORDERS = ("dmy", "mdy", "ymd")
UNITS_A_DAY = {"seconds": 86_400, "minutes": 1440, "hours": 24, "days": 1}


@dataclass(frozen=True, kw_only=True)
class LogFormat:
    """How to read a log, where its usual names and words do not tell. Each field is a flag too.

    Attributes:
        sheet: of a workbook that has several.
        side_column, type_column: the columns' names.
        sites: the names of the pass/fail columns, from site 0 on.
        left_label, right_label: what the side column calls the two sides.
        pass_label, fail_label: what a site's cell holds when it is good, and when it is defective.
            Each of the four may list several words, with commas between them.
        empty: what an empty site cell means: "pass" or "fail".
        other: what any word means that is not known as pass or fail: "pass" or "fail".
        skip_bad_rows: leave out the rows that cannot be read, and count them.
        measurement: the name of the column of a gauge's readings, or a list of several.
        left_column, right_column: in a log with a row for each pair, the column of each side's
            type or reading. With several measurements, each lists its columns with commas.
        quantity_column: how many halves each row stands for; "none" for one.
        time_column: when each row arrived, or two names for the date and the time of day; "none"
            to take the rows in their order.
        time_format: the order within a date ("dmy", "mdy" or "ymd"), or the unit of times that
            are plain numbers ("seconds", "minutes", "hours" or "days").
        newest_first: the rows of a log without times run from the last half to the first.
        serial_column: names each half, so that of one gauged twice only the last row counts.
        leave_out: rows that are no arrivals, as "status=scrap,void".
        plain_quotes: quotes are text, such as ditto or inch marks, and enclose nothing.

    Raises:
        InputError: if a field has a wrong value, or contradicts another.

    Examples:
        >>> LogFormat(measurement=["diameter", "length"], time_format="dmy").measurements
        ('diameter', 'length')
    """

    sheet: str | None = None
    side_column: str | None = None
    type_column: str | None = None
    sites: Sequence[str] | None = None
    left_label: str | None = None
    right_label: str | None = None
    pass_label: str | None = None
    fail_label: str | None = None
    empty: str | None = None
    skip_bad_rows: bool = False
    other: str | None = None
    measurement: str | Sequence[str] | None = None
    left_column: str | None = None
    right_column: str | None = None
    quantity_column: str | None = None
    time_column: str | None = None
    time_format: str | None = None
    newest_first: bool = False
    serial_column: str | None = None
    leave_out: str | None = None
    plain_quotes: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in ("newest_first", "plain_quotes"):
                if not isinstance(value, bool):
                    raise InputError(f"{name} is {value!r}; give true or false.")
            elif name in ("sites", "measurement") and isinstance(value, list | tuple):
                if not all(isinstance(column, str) for column in value):
                    raise InputError(f"{name} is {value!r}; give a list of column names.")
            elif name == "sites" and value is not None:
                raise InputError(f"sites is {value!r}; give a list of column names.")
            elif name != "skip_bad_rows" and not isinstance(value, str | None):
                raise InputError(f"{name} is {value!r}; give text.")
        for flag, meaning in (("--empty", self.empty), ("--other", self.other)):
            if meaning not in (None, "pass", "fail"):
                raise unknown(f"meaning of {flag}", meaning, ["pass", "fail"])
        if self.time_format not in (None, *DATE_ORDERS, *UNITS_A_DAY):
            raise unknown("--time-format", self.time_format, [*DATE_ORDERS, *UNITS_A_DAY])
        if bool(self.left_column) != bool(self.right_column):
            raise InputError("Give both --left-column and --right-column, or neither.")
        if self.leave_out and "=" not in self.leave_out:
            raise InputError(
                f"--leave-out is {self.leave_out!r}; write COLUMN=WORDS, as in status=scrap."
            )
        for first, second in (("left_label", "right_label"), ("pass_label", "fail_label")):
            if both := labels_in(getattr(self, first)) & labels_in(getattr(self, second)):
                raise InputError(
                    f"{first} and {second} both hold {both.pop()!r}; they must differ."
                )

    @property
    def measurements(self) -> tuple[str, ...]:
        """The name of each measurement; none for a log of types or of sites."""
        names = self.measurement or ()
        return (names,) if isinstance(names, str) else tuple(names)

    def given_sides(self) -> dict[str, int]:
        """0 (left) or 1 (right) for each side label given. "inner" alone implies "outer"."""
        given = {
            label: side
            for side, text in enumerate((self.left_label, self.right_label))
            for label in labels_in(text)
        }
        if len(given) == 1:
            ((label, side),) = given.items()
            if usual := vocabulary.side_of(label):
                given[usual[0][1 - usual[1]]] = 1 - side
        return given

    def given_words(self) -> dict[str, bool]:
        """Whether a site is good, for each pass or fail label given."""
        return dict.fromkeys(labels_in(self.pass_label), True) | dict.fromkeys(
            labels_in(self.fail_label), False
        )

    def site_words(self) -> dict[str, bool]:
        """Whether a site is good, for each word that is usual or was given."""
        known = dict.fromkeys(vocabulary.PASSES, True) | dict.fromkeys(vocabulary.FAILS, False)
        given = self.given_words()
        for pair in () if self.other else vocabulary.UNCLEAR:
            for label, other in (pair, pair[::-1]):
                if label in given:
                    known[other] = not given[label]
        return known | given | ({"": self.empty == "pass"} if self.empty else {})


def labels_in(text: str | None) -> set[str]:
    """The `spelling` of each word of a list with commas."""
    return set(map(spelling, (text or "").split(","))) - {""}
