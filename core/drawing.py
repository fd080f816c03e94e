"""What every picture and HTML page shares. matplotlib and Jinja2 are loaded on first use."""

from __future__ import annotations

import base64
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .errors import unknown
from .storage import PathLike
from .text import one_line, printable

# Okabe and Ito's colours, which colour-blind readers can tell apart, and some more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"),
    *("#332288", "#882255", "#999933", "#44aa99", "#aa4499", "#664422"),
)
_STYLE: Any = {
    "text.parse_math": False,  # users' names are text
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "type-mating",
    "pdf.fonttype": 42,
}
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None},
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Draw and render within this, where the user's matplotlib settings have no effect.

    It serves as a decorator too. Do not give a text `wrap=True`, which reads it as mathematics.
    """
    _load_matplotlib()
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _load_matplotlib() -> None:
    """Import it even if MPLBACKEND names a backend that is not installed, as a notebook's may."""
    if "matplotlib" in sys.modules or "MPLBACKEND" not in os.environ:
        return
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with contextlib.suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


def new_figure(width: float, height: float) -> Any:
    """A figure, in inches, that belongs to no window."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def short(name: str) -> str:
    """A name that fits a legend; one that began with an underscore would be left out of it."""
    name = one_line(name)
    name = name if len(name) <= 36 else f"{name[:12]}…{name[-23:]}"
    return f" {name}" if name.startswith("_") else name


def check_format(path: PathLike) -> str:
    """The picture format that a file's name asks for."""
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in _METADATA:
        raise unknown("picture format", ending, _METADATA)
    return ending


@styled()
def render(figure: Any, kind: str) -> bytes:
    """A figure as png, svg or pdf; the same bytes each time."""
    data = io.BytesIO()
    figure.savefig(data, format=kind, dpi=150, metadata=_METADATA[kind])
    return data.getvalue()


def render_page(package: str, template: str, **values: Any) -> str:
    """Fill a Jinja2 template that lies in `package`. Every value is escaped, so it stays text.

    The page is one file, which loads nothing and runs no script.
    A template may extend `page.html`, whose blocks are `title`, `style` and `body`. The filter
    `picture` turns a matplotlib figure into the `src` of an image.
    """
    import jinja2

    folders = [jinja2.PackageLoader(name, ".") for name in (package, __package__)]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(folders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["picture"] = _picture
    return printable(environment.get_template(template).render(values))


def _picture(figure: Any) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(render(figure, 'svg')).decode()}"
