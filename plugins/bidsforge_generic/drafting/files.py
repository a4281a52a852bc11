"""A folder's files, sorted by what they seem to be."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.drafting import words
from bidsforge_generic.recordings.annotations import holds_only_annotations
from bidsforge_generic.recordings.found import files_of, formats_of, opened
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
    unsupported: list[bf.Finding] = field(default_factory=list)


def sort_files(request: bf.Request) -> Files:
    files, formats = Files(), formats_of(request)
    paths = list(without_later_parts(list(candidates(request))))
    matrices = _matrices(paths, request)
    for path in paths:
        relative, suffix = path.relative_to(request.source).as_posix(), path.suffix.lower()
        if unsupported := bf.why_unsupported(path, formats):
            files.unsupported.append(unsupported)
        elif suffix == ".nirs" and path.with_suffix(".snirf").is_file():
            continue  # One recording in two formats, of which BIDS takes the other.
        elif words.RESULT.fullmatch(path.name):
            files.results.append(relative)
        elif words.EMPTY_ROOM.search(relative):
            files.rooms.append(relative)
        elif bf.format_of(path, formats):
            kind = files.annotations if _is_annotations(path, request) else files.recordings
            kind.append(relative)
        elif path in matrices:
            files.recordings.append(relative)
        elif suffix in _POSITIONS:
            files.positions.append(relative)
        elif suffix in _TABLES and _DEMOGRAPHICS.search(path.name):
            files.demographics.append(relative)
        elif suffix in _TABLES:
            (files.scorings if words.ANNOTATIONS.search(path.name) else files.logs).append(relative)
    # Nihon Kohden's .LOG is no behavioural log, but a part of its recording.
    logs = {request.source / relative: relative for relative in files.logs}
    stems = {path.with_suffix("") for path in logs}
    namesakes = [p for r in files.recordings if (p := request.source / r).with_suffix("") in stems]
    read = files_of(namesakes, list(logs), request)
    files.logs = [relative for path, relative in logs.items() if path not in read]
    return files


def _matrices(paths: list[Path], request: bf.Request) -> set[Path]:
    """With a rate given and no other recording: files of the ending that has the most bytes."""
    formats, given = formats_of(request), request.options
    has_rate = "sampling_frequency" in {**given, **given.get("reader", {})}
    if not has_rate or any(bf.format_of(path, formats) for path in paths):
        return set()
    by_ending = defaultdict(set)
    for path in (path for path in paths if not _DEMOGRAPHICS.search(path.name)):
        if any(f.fallback and path.suffix.lower() in f.extensions for f in formats):
            by_ending[path.suffix.lower()].add(path)
    sizes = {path: path.stat().st_size for own in by_ending.values() for path in own}
    largest = max(by_ending.values(), key=lambda own: sum(map(sizes.__getitem__, own)), default=())
    # A log can have the same ending, but is far smaller.
    return {path for path in largest if sizes[path] * 50 > max(sizes.values())}


def _is_annotations(path: Path, request: bf.Request) -> bool:
    """By its content; and by its name, if it cannot be read."""
    is_named_so = words.ANNOTATIONS.search(path.name) and path.suffix.lower() == ".edf"
    return holds_only_annotations(path, request) or bool(is_named_so and not opened(path, request))
