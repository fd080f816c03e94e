"""Writing a table that will be opened in a spreadsheet."""

from __future__ import annotations

from type_mating.core.storage import PathLike, write_whole


def write_csv(path: PathLike, text: str, force: bool = False) -> None:
    """Write CSV, with the byte-order mark that Excel needs if it is not plain ASCII."""
    write_whole(path, text if text.isascii() else f"\ufeff{text}", force=force)
