"""A folder's files, sorted by what they seem to be."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.drafting import words
from bidsforge_generic.recordings.annotations import holds_only_annotations
from bidsforge_generic.recordings.found import formats_of, opened
from bidsforge_generic.study import candidates, without_later_parts

_TABLES = (".csv", ".tsv", ".txt", ".log", ".mat", ".json", ".xlsx", ".xls", ".ods")
_POSITIONS = (".sfp", ".bvct", ".elc", ".ced", ".bvef", ".loc", ".locs", ".elp", ".hpts", ".xyz")
_DEMOGRAPHICS = re.compile(r"demog|participants|subjects?[\W_]?info", re.IGNORECASE)


@dataclass
class Files:
    """Paths relative to the source. ``scorings`` are tables that are named like annotations."""

    recordings: list[str] = field(default_factory=list)
    rooms: list[str] = field(default_factory=list)
    annotations: list[str] = field(default_factory=list)
    scorings: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    logs: list[str] = field(default_factory=list)
    positions: list[str] = field(default_factory=list)
    demographics: list[str] = field(default_factory=list)


def sort_files(request: bf.Request) -> Files:
    files, formats = Files(), formats_of(request)
    for path in without_later_parts(list(candidates(request))):
        relative, suffix = path.relative_to(request.source).as_posix(), path.suffix.lower()
        if words.RESULT.fullmatch(path.name):
            files.results.append(relative)
        elif words.EMPTY_ROOM.search(relative):
            files.rooms.append(relative)
        elif bf.format_of(path, formats):
            kind = files.annotations if _is_annotations(path, request) else files.recordings
            kind.append(relative)
        elif suffix in _POSITIONS:
            files.positions.append(relative)
        elif suffix in _TABLES and _DEMOGRAPHICS.search(path.name):
            files.demographics.append(relative)
        elif suffix in _TABLES:
            (files.scorings if words.ANNOTATIONS.search(path.name) else files.logs).append(relative)
    return files


def _is_annotations(path: Path, request: bf.Request) -> bool:
    """By its content; and by its name, if it cannot be read."""
    is_named_so = words.ANNOTATIONS.search(path.name) and path.suffix.lower() == ".edf"
    return holds_only_annotations(path, request) or bool(is_named_so and not opened(path, request))
