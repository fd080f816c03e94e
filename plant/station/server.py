"""The web server of a station's page. It serves this computer's own browser, and nothing else."""

from __future__ import annotations

import logging
import threading
from pathlib import Path

from type_mating.core.errors import InputError, MissingExtraError

from .screen import Screen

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
        if request.origin not in (None, own) or not (
            linked or fetched_by in ("none", "same-origin")
        ):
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
