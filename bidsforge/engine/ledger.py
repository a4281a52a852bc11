"""The ledger in ``.bidsforge/``: what made each output, and its checksum. No source is named."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from xxhash import xxh3_64_hexdigest

from bidsforge.engine import private_store
from bidsforge.engine.fingerprint import digest, files_below
from bidsforge.engine.shared.tables import is_shifted
from bidsforge.engine.shared.unfetched import require_fetched
from bidsforge.findings import BidsforgeError
from bidsforge.modalities.staging import checksum_among
from bidsforge.names import BidsName
from bidsforge.tables.bids_text import json_text

VERSION = 2
FOLDER = ".bidsforge"
#: In place of a scan's real time.
WITHHELD = "withheld"
_LONGEST_PATH = 1024
_OUTSIDE = re.compile(r"^[/\\]|^[A-Za-z]:|(^|[/\\])\.\.([/\\]|$)")


def key_of(name: BidsName) -> str:
    """What the ledger knows a recording by: its name, whatever the format."""
    return str(name).removesuffix(name.extension)


def leads_outside(name: str) -> bool:
    """On any system, since a dataset that was made on one is converted again on another."""
    return bool(_OUTSIDE.search(name))


@dataclass(frozen=True)
class Written:
    """An output as bidsforge made it. ``parts`` digests each key or column, to tell hand edits.

    ``mended`` is its checksum after ``fix``, which a conversion keeps as it does a hand edit.
    """

    xxh128: str
    size: int
    parts: Mapping[str, str] = field(default_factory=dict)
    mended: str = ""

    def is_at(self, path: Path, *, or_mended: bool = True) -> bool:
        expected = (self.xxh128, self.mended) if or_mended else (self.xxh128,)
        return checksum_among(path, *expected) in expected


@dataclass(frozen=True)
class Part:
    """Outputs that are remade together, the digest of their options, and their scan times."""

    options: str
    outputs: Mapping[str, Written] = field(default_factory=dict)
    scans: Mapping[str, str | None] = field(default_factory=dict)

    def public(self, edited: Collection[str]) -> Part:
        """Without anything against which a guess at a removed cell could be tried."""
        outputs = {
            name: Written(
                "" if name in edited else written.xxh128,
                written.size,
                dict.fromkeys(written.parts, ""),
                "" if name in edited else written.mended,
            )
            for name, written in self.outputs.items()
        }
        scans = {name: time if is_shifted(time) else WITHHELD for name, time in self.scans.items()}
        return Part(self.options, outputs, scans)


@dataclass(frozen=True)
class Entry:
    """One recording. ``source`` digests its sizes and its content without identifiers.

    With ``has_stated_day``, its dates count from a ``first_day`` that the user gave.
    """

    key: str
    plugin: str
    plugin_version: str
    source: str
    data: Part
    sidecars: Part
    has_stated_day: bool = False

    @property
    def outputs(self) -> dict[str, Written]:
        return {**self.data.outputs, **self.sidecars.outputs}

    @property
    def scans(self) -> dict[str, str | None]:
        return {**self.data.scans, **self.sidecars.scans}

    def to_json(self) -> dict[str, Any]:
        """As ``asdict`` would, which copies every value and takes ten times as long."""
        parts = {
            name: {**vars(part), "outputs": {path: vars(w) for path, w in part.outputs.items()}}
            for name, part in (("data", self.data), ("sidecars", self.sidecars))
        }
        return {"version": VERSION, **vars(self), **parts}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Entry:
        values = {key: data[key] for key in ("key", "plugin", "plugin_version", "source")}
        for name in ("data", "sidecars"):
            outputs = {path: Written(**written) for path, written in data[name]["outputs"].items()}
            if any(leads_outside(path) or len(path) > _LONGEST_PATH for path in outputs):
                raise ValueError("an output cannot lie in the dataset")
            values[name] = Part(data[name]["options"], outputs, data[name]["scans"])
        return cls(**values, has_stated_day=data.get("has_stated_day") is True)


class Ledger:
    """One file a recording, so that a commit costs the same however large the dataset is."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.folder = root / FOLDER
        self.state_path = self.folder / "ledger.json"
        self._wholes: dict[str, Entry] = {}

    def entry_path(self, key: str) -> Path:
        return self.folder / "recordings" / f"{key}.json"

    def entry(self, key: str) -> Entry | None:
        path = self.entry_path(key)
        return self._entry(path) if os.path.lexists(path) else None

    def whole(self, key: str) -> Entry | None:
        """The entry with what was not published of it, if this user still has that."""
        entry = self.entry(key)
        name = _private_name(entry) if entry else ""
        if name and name not in self._wholes:
            with suppress(KeyError, TypeError, ValueError, AttributeError):
                return Entry.from_json(private_store.recall(name))
        return self._wholes.get(name, entry)

    def publish(self, entry: Entry, edited: Collection[str] = ()) -> str:
        """The text of its file. The rest goes to the private store, where any copy finds it."""
        public = replace(
            entry, data=entry.data.public(edited), sidecars=entry.sidecars.public(edited)
        )
        if public != entry:
            self._wholes[name := _private_name(public)] = entry
            private_store.remember(name, entry.to_json())
        return json_text(public.to_json())

    def has_entries(self, under: str = "") -> bool:
        return (self.folder / "recordings" / under).is_dir()

    def recorded_keys(self, is_wanted: Callable[[str], bool] = bool) -> set[str]:
        """``is_wanted`` gets the name of each folder at the top."""
        folder = str(self.folder / "recordings")
        tops = os.listdir(folder) if self.has_entries() else []
        inner = (file for top in filter(is_wanted, tops) for file in files_below(f"{folder}/{top}"))
        names = (*tops, *(file[len(folder) + 1 :].replace(os.sep, "/") for file in inner))
        return {name.removesuffix(".json") for name in names if name.endswith(".json")}

    def entries(self, under: str = "", *, skips_damaged: bool = False) -> Iterator[Entry]:
        """Skip a damaged entry only where its own job, or validate, reports it."""
        for path in sorted((self.folder / "recordings" / under).rglob("*.json")):
            try:
                yield self._entry(path)
            except BidsforgeError:
                if not skips_damaged:
                    raise

    def state(self) -> dict[str, Any]:
        """The plugins that wrote here, and what bidsforge put into shared files."""
        empty = {"version": VERSION, "plugins": [], "shared": {}}
        return (
            {**empty, **self._read(self.state_path)} if os.path.lexists(self.state_path) else empty
        )

    def _entry(self, path: Path) -> Entry:
        try:
            return Entry.from_json(self._read(path))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise _damaged(path) from None

    def stamp(self, key: str) -> str | None:
        """What the entry was last found current for, in this place and by this user."""
        kept = private_store.recall(self._stamp_name(key))
        is_own = isinstance(kept, dict) and kept.get("entry") == self._checksum(key)
        return kept["stamp"] if is_own else None

    def seal(self, key: str, stamp: str) -> None:
        private_store.remember(
            self._stamp_name(key), {"entry": self._checksum(key), "stamp": stamp}
        )

    def holds(self, key: str, text: bytes) -> bool:
        """Whether an entry's file has this text, with whichever line ends git gave it."""
        return self.entry_path(key).read_bytes().replace(b"\r\n", b"\n") == text

    def replace(self, entry: Entry, scratch: Path, edited: Collection[str] = ()) -> None:
        """Write an entry again between commits. It stays as current as it was."""
        path, text = self.entry_path(entry.key), self.publish(entry, edited).encode()
        if not self.holds(entry.key, text):
            stamp, draft = self.stamp(entry.key), scratch / "entry.json"
            draft.write_bytes(text)
            draft.replace(path)
            if stamp:
                self.seal(entry.key, stamp)

    @cached_property
    def place(self) -> str:
        """What the private store knows this folder by."""
        return digest(str(self.root.resolve()))

    def _stamp_name(self, key: str) -> str:
        return f"stamps/{self.place}/{digest(key)}"

    def _checksum(self, key: str) -> str:
        return xxh3_64_hexdigest(self.entry_path(key).read_bytes())

    def _read(self, path: Path) -> dict[str, Any]:
        try:
            data: dict[str, Any] = json.loads(path.read_bytes())
            is_newer = data["version"] > VERSION
        except (ValueError, KeyError, TypeError, RecursionError, FileNotFoundError):
            require_fetched(self.root, [path])
            raise _damaged(path) from None
        if is_newer:
            message = (
                f"The ledger has format version {data['version']}; this bidsforge reads {VERSION}."
            )
            raise BidsforgeError("ledger.unreadable", message, "Upgrade bidsforge.", path)
        return data


def _private_name(public: Entry) -> str:
    name = digest(json.dumps(public.to_json(), sort_keys=True), 32)
    return f"recordings/{name[:2]}/{name}"


def _damaged(path: Path) -> BidsforgeError:
    fix = "Restore it, or delete it and convert again with --overwrite."
    return BidsforgeError("ledger.unreadable", "This ledger file is damaged.", fix, path)
