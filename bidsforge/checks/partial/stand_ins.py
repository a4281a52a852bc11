"""Tables that the official validator gets to see in another form.

One that would hold it for minutes is empty. A quoted tab, which BIDS allows and the validator
takes for the end of a cell, is a space.
"""

from __future__ import annotations

import os
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from bidsforge.checks.adoption.view import link
from bidsforge.findings import BidsforgeError, Finding
from bidsforge.names import FREE_FOLDERS
from bidsforge.tables.bids_text import without_quoted_tabs
from bidsforge.text_lines import MAX_ROW, check_table

TOO_LARGE = "bids.too-large"


@contextmanager
def with_stand_ins(root: Path) -> Iterator[tuple[Path, list[Finding]]]:
    """The folder for the official validator, and a finding for each table that is withheld."""
    tables = list(_tables(root))
    found = [finding for table in tables for finding in _past_limits(table, root)]
    stand_ins = {root / finding.path: b"" for finding in found}
    stand_ins |= {t: text for t in tables if t not in stand_ins and (text := _without_tabs(t))}
    if not stand_ins:
        yield root, []
        return
    with tempfile.TemporaryDirectory() as folder:
        _link_others(root, Path(folder), stand_ins)
        yield Path(folder), found


def _without_tabs(table: Path) -> bytes | None:
    """None for a table with no quoted tab."""
    with suppress(OSError):
        text = table.read_bytes().decode("latin-1") if table.suffix == ".tsv" else ""
        if '"' in text and (plain := without_quoted_tabs(text)).count("\t") < text.count("\t"):
            return plain.encode("latin-1")
    return None


def _tables(root: Path) -> Iterator[Path]:
    """An entry of ``root`` may be a link to a subject's folder."""
    for top in root.iterdir():
        if top.name[0] != "." and top.name not in (*FREE_FOLDERS, "derivatives"):
            inside = (Path(folder, name) for folder, _, names in os.walk(top) for name in names)
            yield from (path for path in (top, *inside) if path.name.endswith((".tsv", ".tsv.gz")))


def _past_limits(table: Path, root: Path) -> Iterator[Finding]:
    # What cannot be opened or unpacked is for the validator to report.
    with suppress(OSError, EOFError, zlib.error):
        try:
            if table.suffix == ".gz" or table.stat().st_size > MAX_ROW:
                check_table(table)
        except BidsforgeError as error:
            found, path = error.finding, table.relative_to(root).as_posix()
            # Samples and markers never fill such a line. A cell of a task's log can.
            make = Finding.error if found.row and table.suffix == ".gz" else Finding.warning
            message = f"{found.message} The official validator did not read this file."
            yield make(TOO_LARGE, message, found.fix, path, row=found.row)


def _link_others(folder: Path, view: Path, stand_ins: Mapping[Path, bytes]) -> None:
    view.mkdir(exist_ok=True)
    for path in folder.iterdir():
        if path in stand_ins:
            (view / path.name).write_bytes(stand_ins[path])
        elif inside := {t: text for t, text in stand_ins.items() if t.is_relative_to(path)}:
            _link_others(path, view / path.name, inside)
        else:
            link(path, view / path.name)
