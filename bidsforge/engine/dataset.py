"""A read-only view of any BIDS dataset, for checks, metrics and pipelines.

pybids is not used for this: checks must go on through a broken dataset, which it refuses or
indexes in part, and its indexing alone would take longer than a whole validation.
"""

from __future__ import annotations

import os
import re
import stat
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from bidsforge.engine.ledger import Ledger
from bidsforge.engine.merge import read_object
from bidsforge.engine.plugins import Registry, load_plugins
from bidsforge.engine.pointers import Pointer, pointer_at
from bidsforge.engine.shared.unfetched import require_fetched_sources
from bidsforge.findings import BidsforgeError
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.signal import Signal
from bidsforge.model import Json
from bidsforge.names import BidsName
from bidsforge.readers.registry import format_of, open_file
from bidsforge.tables.bids_text import MISSING, parse_tsv
from bidsforge.tables.table import Row, Table
from bidsforge.text import read_text

T = TypeVar("T")
_SUBJECT_FOLDER = re.compile(r"(?:derivatives/[^/]+/)?sub-([^/_.]+)(?:/|$)")
_RECORDING_FOLDER = re.compile(r"(sub-[^/]+/(?:ses-[^/]+/)?(i?eeg|meg)/[^/]+_\2(?:\.\w+)?)/")
#: In bytes on disk: the largest file that is remembered once read, and the most of each kind.
_SMALL = 2**18
_ROOM = {"table": 2**23, "signal": 2**28}
_AS_NONE = dict.fromkeys((MISSING, ""))
_SIGNALS = ("eeg", "ieeg", "meg")


@dataclass(frozen=True)
class DataFile:
    """A file with a BIDS name. ``relative`` is what findings call it."""

    path: Path
    relative: str
    name: BidsName

    def __str__(self) -> str:
        return self.relative


class Dataset:
    """``options`` are the study file's and ``--set``'s; ``criteria`` is the QC schema in use.

    With ``only``, it has the files of those subjects, and the files that are nobody's.
    """

    def __init__(
        self,
        root: Path,
        options: Json | None = None,
        registry: Registry | None = None,
        only: frozenset[str] | None = None,
    ) -> None:
        self.root = root
        self.only = only
        self.options = options or {}
        self.registry = registry or load_plugins()
        self.ledger = Ledger(root)
        self.criteria: Json = {}
        self._objects: dict[Path, dict[str, Any]] = {}
        self._pointers: dict[str, Pointer | None] = {}
        self._results: dict[Hashable, Any] = {}
        self._room = dict(_ROOM)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """``compute()``, remembered, for what a check, a metric and a figure all need."""
        if key not in self._results:
            self._results[key] = compute()
        result: T = self._results[key]
        return result

    def _once_if_small(self, kind: str, file: DataFile | str, compute: Callable[[], T]) -> T:
        """Several checks read each file. Memory is spent on that only up to a limit."""
        key, size = (kind, str(file)), self.size(file)
        if key not in self._results:
            if size is None or size > min(_SMALL, self._room[kind]):
                return compute()
            self._room[kind] -= size
        return self.once(key, compute)

    def covers(self, path: str) -> bool:
        """False for what lies in the folder of a subject who is left out."""
        if self.only is None:
            return True
        folder = _SUBJECT_FOLDER.match(path)
        return not folder or folder[1] in self.only

    @cached_property
    def description(self) -> Json:
        return self._object(self.root / "dataset_description.json")

    @cached_property
    def paths(self) -> Sequence[str]:
        """Every file but hidden ones and those of ``sourcedata``, ``derivatives`` and ``code``."""
        found = []
        for folder, folders, names in os.walk(self.root):
            here = Path(folder).relative_to(self.root)
            opaque = ("sourcedata", "derivatives", "code") if not here.parts else ()
            folders[:] = [name for name in folders if name[0] != "." and name not in opaque]
            folders[:] = [name for name in folders if here.parts or self.covers(name)]
            found += [(here / name).as_posix() for name in names if name[0] != "."]
        return sorted(found)

    @cached_property
    def files(self) -> Sequence[DataFile]:
        """A recording that is a folder is among them."""
        return list(self._named())

    def _named(self) -> Iterator[DataFile]:
        for relative in sorted([*self.paths, *self._folders]):
            try:
                yield DataFile(self.root / relative, relative, BidsName.parse(relative))
            except BidsforgeError:
                continue  # The official validator reports names that are not BIDS.

    @cached_property
    def _folders(self) -> Mapping[str, list[str]]:
        """The files in each recording that is a folder."""
        index = defaultdict(list)
        for path in self.paths:
            if folder := _RECORDING_FOLDER.match(path):
                index[folder[1]].append(path)
        return dict(index)

    def inside(self, file: DataFile | str) -> Sequence[str]:
        """The files of a recording that is a folder; else the file itself."""
        return self._folders.get(str(file), [str(file)])

    def is_ignored(self, file: DataFile | str) -> bool:
        """Whether ``.bidsignore`` says that it is no part of the dataset."""
        path = str(file) + "/" * (str(file) in self._folders)
        return bool(self._ignored and self._ignored(path))

    @cached_property
    def _ignored(self) -> Callable[[str], bool] | None:
        try:
            lines = read_text(self.root / ".bidsignore").lower().splitlines()
        except (BidsforgeError, OSError):
            return None
        from pathspec import GitIgnoreSpec

        # As in the official validator, case does not count, and a faulty line matches nothing.
        valid = []
        for line in lines:
            with suppress(ValueError, re.error):
                GitIgnoreSpec.from_lines([line])
                valid.append(line)
        patterns = GitIgnoreSpec.from_lines(valid)
        return cache(lambda path: patterns.match_file(path.lower()))

    @cached_property
    def subjects(self) -> Sequence[str]:
        """The labels that have a folder."""
        folders = (path for path in self.root.glob("sub-*") if self.covers(path.name))
        return sorted(
            path.name[4:]
            for path in folders
            if path.is_dir() and not self.is_ignored(f"{path.name}/")
        )

    @cached_property
    def _by_subject(self) -> Mapping[str | None, list[DataFile]]:
        index = defaultdict(list)
        for file in self.files:
            index[file.name.subject].append(file)
        return index

    @cached_property
    def _by_place(self) -> Mapping[tuple[PurePosixPath, str, str], dict[frozenset[Any], DataFile]]:
        index: dict[tuple[PurePosixPath, str, str], dict[frozenset[Any], DataFile]] = defaultdict(
            dict
        )
        for file in self.files:
            place = (PurePosixPath(file.relative).parent, file.name.suffix, file.name.extension)
            index[place][frozenset(file.name.all_entities().items())] = file
        return index

    def find(self, **wanted: str | None) -> list[DataFile]:
        """Files by field or entity: ``find(subject="01", suffix="events", extension=".tsv")``."""
        files = self._by_subject.get(wanted["subject"], []) if "subject" in wanted else self.files
        return [
            file
            for file in files
            if all(getattr(file.name, k, file.name.entities.get(k)) == v for k, v in wanted.items())
        ]

    def recordings(self, **wanted: str | None) -> list[DataFile]:
        """The main file of each EEG, iEEG and MEG recording that bidsforge can open."""
        return [
            file
            for file in self.find(**wanted)
            if self.is_of_a_recording(file)
            and int(file.name.entities.get("split", 1)) <= 1
            and format_of(file.path, self.registry.formats)
        ]

    def is_of_a_recording(self, file: DataFile) -> bool:
        """Whether it is the main file, a companion or a part of an EEG, iEEG or MEG recording."""
        return (
            file.name.suffix == file.name.datatype in _SIGNALS
            and file.name.extension != ".json"
            and file.name.entities.get("acq") not in ("crosstalk", "calibration")
            and file.name.entities.get("split", "1").isdecimal()
            and not self.is_ignored(file)
        )

    def applying(self, file: DataFile, suffix: str, extension: str) -> list[DataFile]:
        """The files that apply to ``file`` by inheritance, the most specific last."""
        key = ("applying", file.relative, suffix, extension)
        return list(self.once(key, lambda: self._applying(file, suffix, extension)))

    def _applying(self, file: DataFile, suffix: str, extension: str) -> list[DataFile]:
        own = frozenset(file.name.all_entities().items())
        found: list[DataFile] = []
        for folder in reversed(PurePosixPath(file.relative).parents):
            here = self._by_place.get((folder, suffix, extension), {})
            # Positions name their space, which recordings do not.
            fits = (key for key in here if all(pair in own or pair[0] == "space" for pair in key))
            found += (
                [here[own]]
                if own in here and len(here) > 50
                else [here[k] for k in sorted(fits, key=len)]
            )
        return [other for other in found if not self.is_ignored(other) or self.is_ignored(file)]

    def beside(self, file: DataFile, suffix: str, extension: str = ".tsv") -> DataFile | None:
        """The ``events``, ``channels`` or ``electrodes`` table that applies to ``file``."""
        found = self.applying(file, suffix, extension)
        return found[-1] if found else None

    def sidecar(self, file: DataFile) -> dict[str, Any]:
        """The file's JSON metadata, inherited values included; unreadable JSON counts as empty."""
        parts = (self._object(f.path) for f in self.applying(file, file.name.suffix, ".json"))
        return {key: value for part in parts for key, value in part.items()}

    def json(self, file: DataFile | str) -> Json:
        """One JSON file, without inheritance; unreadable JSON counts as empty."""
        return self._object(self.root / str(file))

    def _object(self, path: Path) -> dict[str, Any]:
        if path not in self._objects:
            try:
                self._objects[path] = read_object(path)
            except (BidsforgeError, OSError):
                self._objects[path] = {}
        return self._objects[path]

    def table(self, file: DataFile | str) -> Table:
        """A TSV exactly as written, with None for ``n/a``."""
        if not self.is_fetched(file):
            fix = "Run 'datalad get' or 'git lfs pull'."
            raise BidsforgeError(
                "integrity.not-fetched", "The file is not fetched.", fix, str(file)
            )
        return self._once_if_small("table", file, lambda: self._table(file))

    def _table(self, file: DataFile | str) -> Table:
        columns, rows = _cells(read_text(self.root / str(file)))
        return Table(columns, rows, path=str(file))

    def events(self, **wanted: str | None) -> list[Table]:
        """The events tables of the matching files, such as ``events(subject="01")``."""
        files = self.find(**wanted, suffix="events", extension=".tsv")
        return [self.table(file) for file in files if not self.is_ignored(file)]

    @cached_property
    def participants(self) -> Table:
        exists = (self.root / "participants.tsv").is_file()
        return self.table("participants.tsv") if exists else Table([], [], path="participants.tsv")

    def open(self, file: DataFile) -> Content:
        opening = partial(open_file, file.path, self.registry.formats)
        is_signal = self.is_of_a_recording(file)
        return self._once_if_small("signal", file, opening) if is_signal else opening()

    def signal(self, file: DataFile) -> Signal:
        content = self.open(file)
        if not isinstance(content, Signal):
            raise BidsforgeError(
                "format.no-signal", "This is not a signal.", "Check the file.", str(file)
            )
        require_fetched_sources(content.files)
        return content

    def pointer(self, file: DataFile | str) -> Pointer | None:
        """What git-annex or Git LFS says of the file's content, if either holds it."""
        if (path := str(file)) not in self._pointers:
            self._pointers[path] = pointer_at(self.root / path)
        return self._pointers[path]

    def is_pointer(self, file: DataFile | str) -> bool:
        """Whether git-annex or Git LFS has left a pointer in place of it, or of a file in it."""
        return any(p and not p.is_fetched for p in map(self.pointer, self.inside(file)))

    def is_fetched(self, file: DataFile | str) -> bool:
        """False for what git-annex or Git LFS holds only a pointer to, and for a broken link."""
        is_broken = self._status(file) is None and (self.root / str(file)).is_symlink()
        return not (is_broken or self.is_pointer(file))

    def _status(self, file: DataFile | str) -> tuple[bool, int] | None:
        """Whether it is a plain file, and its size; None if it is not there."""

        def read() -> tuple[bool, int] | None:
            try:
                status = (self.root / str(file)).stat()
            except (OSError, ValueError):
                return None
            return stat.S_ISREG(status.st_mode), status.st_size

        return self.once(("status", str(file)), read)

    def size(self, file: DataFile | str) -> int | None:
        """The bytes of a file's content, even if it is not fetched; None if that is unknown."""
        if (pointer := self.pointer(file)) and not pointer.is_fetched:
            return pointer.size
        status = self._status(file)
        return status[1] if status and status[0] else None

    def has_content(self, file: DataFile | str) -> bool:
        """False for what is not fetched, and for an empty placeholder."""
        return self.is_fetched(file) and any(self.size(path) != 0 for path in self.inside(file))


def _cells(text: str) -> tuple[list[str], list[Row]]:
    """Reading tables is most of a validation, so the usual one takes a shorter way."""
    columns, *lines = (line.split("\t") for line in text.rstrip("\n").split("\n"))
    if '"' in text or any(len(line) != len(columns) for line in lines):
        columns, rows = parse_tsv(text)
        return columns, [{k: _AS_NONE.get(v, v) for k, v in row.items()} for row in rows]
    return columns, [dict(zip(columns, map(_AS_NONE.get, c, c), strict=True)) for c in lines]
