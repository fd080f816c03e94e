"""A page of the site for each file of the repository that the manual links to.

The manual has links such as ../examples/by_hand.py, which lead out of docs/. Zensical does not
check those, so a missing file ends the build here.
"""

import functools
import posixpath
import re
import sys

LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
MOST_LINES = 400


def linked_pages(root):
    """The text of each page, the manual's own included, by its path within the site."""
    pages = {}
    pending = [f"docs/{page.name}" for page in (root / "docs").glob("*.md")]

    def relink(source, link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        if not (root / target).exists():
            sys.exit(f"{source} links to {link[0]}, which does not exist.")
        if not target.startswith("docs/"):
            pending.append(target)
        return posixpath.relpath(_place(target), posixpath.dirname(_place(source)) or ".")

    while pending:
        if _place(source := pending.pop()) in pages:
            continue
        if source.endswith(".md"):
            text = (root / source).read_text("utf-8")
            pages[_place(source)] = LINK.sub(functools.partial(relink, source), text)
        else:
            pages[_place(source)] = _page(root, source)
    return pages


def _place(path):
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"repository/{path.removesuffix('.md')}.md"


def _page(root, target):
    path = root / target
    if path.is_dir():
        names = (child.name for child in path.iterdir() if child.name[0] not in "._")
        body = "This folder of the repository holds:\n\n" + "\n".join(
            f"- `{name}`" for name in sorted(names)
        )
    else:
        lines = path.read_text("utf-8").splitlines()
        text = "\n".join(lines if len(lines) <= MOST_LINES else [*lines[:MOST_LINES], "..."])
        body = f"````{path.suffix[1:]}\n{text}\n````"
    return f"---\nsearch:\n  exclude: true\n---\n\n# `{target}`\n\n{body}\n"
