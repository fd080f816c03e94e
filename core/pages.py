"""HTML pages from Jinja2 templates. A page is one file, which loads nothing and runs no script."""

from __future__ import annotations

import base64
from typing import Any

from .drawing import render
from .printable import printable


def render_page(package: str, template: str, **values: Any) -> str:
    """Fill a template that lies in `package`. Every value is escaped, so it stays text.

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
