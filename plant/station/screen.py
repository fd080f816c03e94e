"""The page for the monitor at a rack: what it shows, and the web server that shows it.

What it shows is kept in the rack's file, so a restart loses nothing. It is served to this
computer's own browser, and to nothing else.
"""

from __future__ import annotations

import logging
import math
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from type_mating.core.arrays import Floats
from type_mating.core.errors import InputError, MissingExtraError
from type_mating.core.text import one_line

from ..reading.layout import SIDES
from .alarm import Chart
from .console import Answer, Console, Device, Pending, refusal
from .rack import StoredPart

try:
    import flask
    import waitress.server
except ImportError:
    raise MissingExtraError("station") from None

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src-attr 'unsafe-inline'; img-src data:; "
        "frame-ancestors 'none'; base-uri 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_ANSWERS_KEPT = 4
_CHARTED = 100  # readings


@dataclass(frozen=True)
class Step:
    """One thing to do, as in "Take from" "slot 7", in "bores", with some smaller words.

    Attributes:
        kind: take, put, scrap, size, ask, done or error. It sets the colour and the sign.
        places: the side and the slot of each place in the racks that it concerns.
    """

    kind: str
    verb: str
    target: str = ""
    where: str = ""
    detail: str = ""
    places: tuple[tuple[str, int], ...] = ()


class Screen:
    """A console whose state is on disk. Tabs, devices and the terminal may all feed it at once.

    Args:
        console: the dialogue.
        title: the line's name.
        devices: whose troubles are shown.
    """

    def __init__(self, console: Console, title: str, devices: Sequence[Device] = ()) -> None:
        self.station, self.title = console.station, title
        self._console, self._devices, self._line = console, devices, console.station.line
        self._name = " ".join([self.station.side or "both", *(device.name for device in devices)])
        self._start, self._failure = uuid.uuid4().hex, ""
        self._given = console.side, console.serials

    def _restore(self) -> list[Answer]:
        """Put the console in the state that is on disk, and give its answers, the newest first."""
        console, state = self._console, self.station.file.screen(self._name)
        console.pending, (console.side, console.serials) = None, self._given
        if not state:
            return []
        console.side = state["side"]
        console.pending = state["pending"] and Pending(**state["pending"])
        if console.serials is None:
            console.serials = state["serials"] or None
        return [Answer(**answer) for answer in state["answers"]]

    def enter(self, line: str, request: str | None = None) -> Answer | None:
        """Act on a line, unless a request of that name has come before."""
        console, file = self._console, self.station.file
        try:
            with file.transaction():
                if request is not None and not file.is_new_request(request):
                    return None
                answers = self._restore()
                if answer := console.enter(line):
                    done = [each for each in answers if "waiting" not in each.data]
                    state = {
                        "side": console.side,
                        "serials": console.serials,
                        "pending": console.pending and asdict(console.pending),
                        "answers": list(map(asdict, [answer, *done][:_ANSWERS_KEPT])),
                    }
                    file.set_screen(self._name, state)
        except InputError as error:  # the rack cannot be written, so neither can the refusal
            self._failure = f"{one_line(line)[:40]} was not entered. {error}"
            return refusal(error)
        self._failure = ""
        return answer

    def _troubles(self) -> list[str]:
        return list(filter(None, [self._failure, *(device.trouble for device in self._devices)]))

    def revision(self) -> str:
        """A text that changes whenever the view does."""
        with self.station.file.transaction():
            return f"{self._start}.{self.station.file.revision()}.{hash(tuple(self._troubles()))}"

    def view(self, selected: str | None) -> dict[str, Any]:
        """What the template needs. `selected` is the number of the part that the buttons act on."""
        station, console = self.station, self._console
        with station.file.transaction():
            answers = [list(self._steps(answer)) for answer in self._restore()]
            waiting, last = station.file.waiting(), station.file.last_event()
            asking = self._asking()
            if not answers or not answers[0]:
                answers = [[asking], *answers[1:]]
            chosen = next((part for part in waiting if str(part.id) == selected), None)
            if not chosen and not console.pending and last and last.part.fate != "mated":
                chosen = last.part
            marks: dict[tuple[str, int], list[str]] = {}
            for step in answers[0]:
                for place in step.places:
                    marks.setdefault(place, []).append(step.kind)
            return {
                "title": self.title,
                "steps": answers[0],
                "earlier": answers[1:],
                "asking": asking,
                "pending": console.pending,
                "last": last,
                "chosen": chosen,
                "selected": selected,
                "side": console.side,
                "fixed": station.side,
                "shift": station.summary(),
                "alarms": list(filter(None, map(station.alarm, SIDES))),
                "troubles": self._troubles(),
                "racks": [self._rack(side, waiting, marks) for side in SIDES],
            }

    def _asking(self) -> Step:
        """What the station is waiting for."""
        pending, awaited = self._console.pending, self._console.awaited
        if (side := pending.side if pending else self._console.side) is None:
            how = f"Press or scan {' or '.join(self._line.labels.values())}, or send a whole line."
            return Step("ask", "Choose", "a side", detail=how)
        if awaited == "serial":
            return Step("ask", "Scan", "the next part", self._line.labels[side])
        part = (pending and pending.serial) or "the next part"
        verb = "Gauge the" if self._line.measured else "Enter the"
        return Step("ask", f"{verb} {awaited} of", part, self._line.labels[side])

    def _at(self, kind: str, verb: str, part: Mapping[str, Any], detail: str = "") -> Step:
        """A step at a part's slot."""
        side, slot = part["side"], part["slot"]
        detail = detail or part["serial"]
        return Step(kind, verb, f"slot {slot}", self._line.labels[side], detail, ((side, slot),))

    def _steps(self, answer: Answer) -> Iterator[Step]:
        """An answer as things to do, in their order; none if it only asks for the next line."""
        match answer.data:
            case {"waiting": _}:
                return
            case {"error": message}:
                yield Step("error", "Not entered", detail=one_line(message))
            case {"pairs": pairs, "scrap_from": scrap} as part:
                for pair in pairs:
                    yield from self._mating(pair, part["serial"])
                for each in scrap:
                    if each["slot"]:
                        yield self._at("scrap", "Scrap from", each)
                    else:
                        label = self._line.labels[each["side"]]
                        yield Step("scrap", "Scrap", "this part", label, each["serial"])
                if part["slot"] and part["mate"] is None:
                    yield self._at("put", "Put in", part)
            case {"undone": part, "put_back": returning}:
                yield Step("done", "Undone", detail=part["serial"] if part else "the removal")
                if part and part["slot"] and not any(_same_place(part, x) for x in returning):
                    yield self._at("take", "Take out of", part)
                yield from (self._at("put", "Put back in", each) for each in returning)
            case {"removed": part}:
                yield self._at("take", "Remove from", part)
            case _:
                yield Step("done", "Done", detail=answer.text)

    def _mating(self, pair: Mapping[str, Any], new: str) -> Iterator[Step]:
        stored = [pair[side] for side in SIDES if pair[side]["slot"]]
        each = zip(pair["clearances"], self._line.columns, strict=False)
        clearances = ", ".join(f"{_number(x)} {unit}".strip() for x, (_, unit) in each)
        clearance = clearances and f" · clearance {clearances}"
        if len(stored) == 1:
            detail = f"{stored[0]['serial']}, for {new}{clearance}"
            yield self._at("take", "Take from", stored[0], detail)
        else:
            yield Step(
                "take",
                "Mate slots",
                " + ".join(str(part["slot"]) for part in stored),
                " + ".join(self._line.labels.values()),
                " + ".join(part["serial"] for part in stored) + clearance,
                tuple((part["side"], part["slot"]) for part in stored),
            )
        if pair["grade"] is not None:
            yield Step("size", "Use size", _number(pair["grade"]), "from stock")

    def _rack(
        self, side: str, waiting: Sequence[StoredPart], marks: Mapping[tuple[str, int], list[str]]
    ) -> dict[str, Any]:
        parts = {part.place.slot or 0: part for part in waiting if part.place.side == side}
        marked = {slot: kinds for (where, slot), kinds in marks.items() if where == side}
        count = max(self._line.capacity, 1, *parts, *marked)
        return {
            "side": side,
            "label": self._line.labels[side],
            "held": len(parts),
            "capacity": self._line.capacity,
            "columns": _columns(count),
            "slots": [(k, parts.get(k), marked.get(k, [])) for k in range(1, count + 1)],
            "plots": list(self._plots(side)),
        }

    def _plots(self, side: str) -> Iterator[dict[str, Any]]:
        if not self._line.measured:
            return
        readings = self.station.readings(side, _CHARTED).T
        charts = self._line.charts[side]
        for column, chart, values in zip(self._line.columns, charts, readings, strict=True):
            yield {"name": column[0], "unit": column[1]} | _plot(values, chart)


def _same_place(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return all(one[key] == other[key] for key in ("side", "slot", "serial"))


def _number(value: float) -> str:
    return np.format_float_positional(value, 7, fractional=False, trim="-")


def _columns(slots: int) -> int:
    """How many slots to draw in a row: a number that fills every row, where there is one."""
    if slots > 120:
        return 10 * math.ceil(math.sqrt(2 * slots) / 10)
    least = math.ceil(math.sqrt(1.3 * slots))
    return next((k for k in range(least, min(2 * least, 21)) if slots % k == 0), min(least, slots))


def _plot(readings: Floats, chart: Chart | None) -> dict[str, Any]:
    """The latest readings, their moving average and its limits, in a square of side 100."""
    shown = readings[-_CHARTED:]
    limits = [chart.mean - chart.limit, chart.mean + chart.limit] if chart else []
    usual = [chart.mean + k * chart.deviation for k in (-3, 3)] if chart else []
    low, high = min([*shown, *usual], default=0), max([*shown, *usual], default=0)

    def heights(values: Sequence[float] | Floats) -> list[float]:
        return [round(95 - 90 * (value - low) / (high - low or 1), 1) for value in values]

    def points(values: Floats) -> list[str]:
        return [f"{x} {y}" for x, y in enumerate(heights(values), _CHARTED - len(values))]

    decimals = max(0, 1 - math.floor(math.log10(high - low))) if high > low else 4
    return {
        "readings": points(shown),
        "average": points(chart.averages(readings)[-_CHARTED:]) if chart else [],
        "limits": heights(limits),
        "ends": [f"{end:.{decimals}f}" for end in (high, low)] if high or low else [],
    }


def application(screen: Screen) -> flask.Flask:
    """The page, its refreshed content, the lines that it sends, and the history."""
    folder = Path(__file__).parent / "page"
    app = flask.Flask(__name__, static_folder=folder, template_folder=folder)
    app.config.update(TRUSTED_HOSTS=["127.0.0.1", "localhost"], MAX_CONTENT_LENGTH=100_000)
    request = flask.request

    @app.before_request
    def refuse_other_origins() -> None:
        own = request.host_url.rstrip("/")
        fetched_by = request.headers.get("Sec-Fetch-Site", "none")
        # A link from elsewhere may open the page itself, which changes and reveals nothing.
        linked = request.path == "/" and request.headers.get("Sec-Fetch-Dest") == "document"
        cross_site = fetched_by not in ("none", "same-origin") and not linked
        if cross_site or request.origin not in (None, own):
            flask.abort(403, "Only the station's own page may ask that.")

    @app.after_request
    def protect(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(InputError)
    def unusable_rack(error: InputError) -> flask.Response:
        return flask.Response(str(error), 503, mimetype="text/plain")

    @app.get("/")
    def page() -> str:
        return flask.render_template("station.html", name=screen.title)

    @app.get("/screen")
    def content() -> flask.Response:
        """What the page shows, unless that is still the revision that it has `seen`."""
        if (revision := screen.revision()) == request.args.get("seen"):
            return flask.Response(status=204)
        html = flask.render_template("screen.html", **screen.view(request.args.get("selected")))
        return flask.Response(html, headers={"X-Revision": revision})

    @app.post("/enter")
    def enter() -> flask.Response:
        match request.get_json():
            case {"id": str(name), "line": str(line)} if name.isascii() and 0 < len(name) <= 100:
                screen.enter(line, name)
                return flask.Response(status=204)
        return flask.Response("Send a JSON object with the texts id and line.", 400)

    @app.get("/history.csv")
    def history() -> flask.Response:
        headers = {"Content-Disposition": "attachment; filename=history.csv"}
        text = screen.station.history_csv().encode("utf-8-sig")
        return flask.Response(text, mimetype="text/csv", headers=headers)

    return app


def serve(screen: Screen, port: int) -> str:
    """Serve the page until the process ends, and give its address. Port 0 is any free one."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server = waitress.server.TcpWSGIServer(
            application(screen), host="127.0.0.1", port=port, threads=2
        )
    except OSError as error:
        raise InputError(f"Cannot serve on port {port}: {error.strerror}; give --port.") from None
    threading.Thread(target=server.run, daemon=True).start()
    return "http://{}:{}/".format(*server.getsockname())
