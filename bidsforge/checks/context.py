"""What the checks share about each recording, read once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import BidsforgeError, Finding, as_finding
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.signal import Signal
from bidsforge.readers.registry import format_of
from bidsforge.tables.table import NUMBER, Table


@dataclass(frozen=True)
class Opened:
    """A recording's header; or why it cannot be read; or neither, if it is not fetched."""

    file: DataFile
    header: Header | None = None
    failure: Finding | None = None


def opened(dataset: Dataset, file: DataFile) -> Opened:
    return dataset.once(("opened", file.relative), lambda: _open(dataset, file))


def readable(dataset: Dataset, **wanted: str | None) -> Iterator[tuple[DataFile, Header]]:
    for file in dataset.recordings(**wanted):
        if header := opened(dataset, file).header:
            yield file, header


def _open(dataset: Dataset, file: DataFile) -> Opened:
    stem = file.relative.removesuffix(file.name.extension)
    found = format_of(file.path, dataset.registry.formats)
    parts = [file.relative, *(stem + ending for ending in (found.companions if found else ()))]
    if "split" in file.name.entities:
        splits = dataset.find(subject=file.name.subject, task=file.name.task, run=file.name.run)
        parts += [part.relative for part in splits if "split" in part.name.entities]
    if not all(map(dataset.is_fetched, parts)):
        return Opened(file)
    try:
        content = dataset.open(file)
        return Opened(file, content.header if isinstance(content, Signal) else None)
    except Exception as error:
        return Opened(file, failure=replace(as_finding(error), path=file.relative))


def table_or_none(dataset: Dataset, file: DataFile | str | None) -> Table | None:
    """None for a table that is absent or unreadable; the official validator reports the latter."""
    try:
        return dataset.table(file) if file else None
    except (BidsforgeError, OSError):
        return None


def number(value: object) -> float | None:
    if isinstance(value, str):
        return float(value) if NUMBER.fullmatch(value) else None
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None
