"""What every picture shares: a style, and saving. matplotlib is loaded on first use."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .errors import unknown
from .printable import one_line
from .storage import PathLike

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
