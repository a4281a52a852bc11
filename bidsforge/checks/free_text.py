"""Every piece of free text in a dataset, with its place."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from bidsforge.engine.dataset import Dataset
from bidsforge.engine.merge import read_object
from bidsforge.findings import BidsforgeError, as_finding
from bidsforge.modalities.ephys.signal import Signal
from bidsforge.readers.registry import format_of, open_file
from bidsforge.tables.bids_text import MISSING, parse_tsv
from bidsforge.tables.table import NUMBER
from bidsforge.text import read_text
from bidsforge.text_lines import MAX_ROW, compressed_lines

# Their values are BIDS's own words, or names of the dataset's files and channels.
_FIXED = re.compile(
    r"participant_id|session_id|filename|acq_time|type|units|status|sex|handedness|source|detector"
    r"|BIDSVersion|HEDVersion|DatasetType|GeneratedBy|RecordingType|TaskName|IntendedFor|Columns"
    r"|AssociatedEmptyRoom|Delimiter|\w*Units?|\w*CoordinateSystem|PhysioType|RecordedEye"
)
_OURS = re.compile(r".*, as (the study )?recorded( it)?\.|The event, as the recording labels it\.")
_TEXTS = (".tsv", ".tsv.gz", ".json", ".txt", ".md", "README", "CHANGES")
_DAMAGED = (BidsforgeError, OSError, EOFError, zlib.error, RecursionError)


class Piece(NamedTuple):
    """One that ``is_repeat`` is likely to stand in a table too, and is not counted again.

    One that ``is_unread`` stands for text that could not be read, and says why.
    """

    text: str
    place: str
    is_prose: bool = False
    is_repeat: bool = False
    is_unread: bool = False


def pieces(dataset: Dataset) -> Iterator[Piece]:
    """Those of tables first, since a row is the place that is easiest to find."""
    roots = [
        dataset,
        *(
            Dataset(p, registry=dataset.registry)
            for p in sorted(dataset.root.glob("derivatives/*/"))
        ),
    ]
    files = [root.root / path for root in roots for path in root.paths if root.is_fetched(path)]
    for file in sorted(files, key=lambda path: path.suffix != ".tsv"):
        name = file.relative_to(dataset.root).as_posix()
        try:
            for piece in _of_file(file, name, dataset):
                if len(piece.text) > MAX_ROW:
                    yield _unread(f"This text has over {MAX_ROW:,} characters.", piece.place)
                elif _is_free(piece.text):
                    yield piece
        except _DAMAGED as error:
            # A recording that cannot be opened is for ``validate`` to report.
            if name.endswith(_TEXTS) and file.stat().st_size:
                is_ours = isinstance(error, BidsforgeError)
                yield _unread(as_finding(error).message if is_ours else "It is damaged.", name)


def _unread(cause: str, place: str) -> Piece:
    return Piece(f"Not read: {place}. {cause}", place, is_unread=True)


def has_free_text(root: Path) -> bool:
    """A quick look at a few tables of events, for text that no codebook supplied."""
    patterns = ("*_events.tsv", "*_beh.tsv", "*_physioevents.tsv.gz")
    for file in (f for p in patterns for f in islice(root.glob(f"sub-*/**/{p}"), 20)):
        if not file.name.endswith("_events.tsv"):
            return True
        with suppress(*_DAMAGED):
            cells = (
                c
                for row in parse_tsv(read_text(file))[1]
                for k, c in row.items()
                if k != "trial_type"
            )
            if any(map(_is_free, cells)):
                return True
    return False


def _is_free(text: str) -> bool:
    is_small_number = NUMBER.fullmatch(text) and not re.match(r"\d{7}", text)
    return not (is_small_number or text in ("", MISSING, "X") or _OURS.fullmatch(text))


def _of_file(file: Path, name: str, dataset: Dataset) -> Iterable[Piece]:
    if name.endswith(".tsv"):
        return _of_table(read_text(file), name)
    if name.endswith("events.tsv.gz"):
        return _of_messages(file, name)
    if name.endswith(".json"):
        return _of_json(read_object(file), name, "")
    if format_of(file, dataset.registry.formats):
        return _of_recording(file, name, dataset)
    if name.endswith((".txt", ".md")) or file.name in ("README", "CHANGES"):
        lines = enumerate(read_text(file).split("\n"), 1)
        return (Piece(text.strip(), f"{name}:{line}", is_prose=True) for line, text in lines)
    return ()


def _of_table(text: str, name: str) -> Iterator[Piece]:
    columns, rows = parse_tsv(text)
    free = [
        c for c in columns if not _FIXED.fullmatch(c) and c not in ("onset", "duration", "sample")
    ]
    for line, row in enumerate(rows, 2):
        # A marker's text is both its label and its value.
        cells = {row[column]: column for column in reversed(free)}
        label = row.get("trial_type", "")
        for cell, column in cells.items():
            is_electrode = column == "name" and re.fullmatch(
                r"(EEG |MEG ?)?[A-Za-z]{0,3}\d*(-\w{1,4})?", cell
            )
            if not (is_electrode or (column == "value" and label.endswith(f"/{cell}"))):
                yield Piece(cell, f"{name}:{line} ({column})", is_prose="description" in column)


def _of_messages(file: Path, name: str) -> Iterator[Piece]:
    for line, text in enumerate(compressed_lines(file), 1):
        cells = (cell for cell in text.split("\t") if not NUMBER.fullmatch(cell))
        yield from (Piece(cell, f"{name}:{line}") for cell in cells)


def _of_json(value: Any, name: str, key: str) -> Iterator[Piece]:
    if isinstance(value, str):
        yield Piece(value, f"{name} ({key})", is_prose=" " in value and key.endswith("Description"))
    elif isinstance(value, list):
        yield from (piece for item in value for piece in _of_json(item, name, key))
    elif isinstance(value, dict):
        for inner, item in value.items():
            yield from () if _FIXED.fullmatch(inner) else _of_json(item, name, inner)


def _of_recording(file: Path, name: str, dataset: Dataset) -> Iterator[Piece]:
    """What a codebook left out of the table is still in the recording."""
    from bidsforge.modalities.nirs.nirs import Nirs

    content = open_file(file, dataset.registry.formats)
    markers = content.markers() if isinstance(content, Signal | Nirs) else ()
    for event in markers:
        texts = (event.trial_type, *event.factors.values())
        yield from (Piece(t, name, is_repeat=True) for t in texts if isinstance(t, str))
    stem = re.escape(file.name.partition(".")[0])
    own = re.compile(rf".*{stem}.*|(Startdate )?[X ]+|[-+.,\d]*|.DF Annotations")
    for field, text in content.header_text():
        # Without a space after it, a colon parts the items of a list.
        lines = (line.strip() for line in re.split(r"\n|(?<!\b[A-Za-z]):(?![\s/\d])", text))
        wordy = (
            line for line in lines if not own.fullmatch(line) and re.search(r"[^\W\d]{4}", line)
        )
        yield from (Piece(line, f"{name} ({field})", is_repeat=True) for line in wordy)
