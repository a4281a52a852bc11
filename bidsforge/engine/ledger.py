"""The ledger in ``.bidsforge/``: what made each output, and its checksum. No source is named."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from bidsforge.engine import private_store
from bidsforge.engine.fingerprint import digest
from bidsforge.engine.shared.tables import is_shifted
from bidsforge.findings import BidsforgeError
from bidsforge.names import BidsName
from bidsforge.tables.bids_text import json_text

VERSION = 2
FOLDER = ".bidsforge"
#: In place of a scan's real time.
WITHHELD = "withheld"
_STAMP = "user.bidsforge.stamp"


def key_of(name: BidsName) -> str:
    """What the ledger knows a recording by: its name, whatever the format."""
    return str(name.replace(extension=""))


@dataclass(frozen=True)
class Written:
    """An output as bidsforge made it. ``parts`` digests each key or column, to tell hand edits.

    ``mended`` is its checksum after ``fix``, which a conversion keeps as it does a hand edit.
    """

    xxh128: str
    size: int
    parts: Mapping[str, str] = field(default_factory=dict)
    mended: str = ""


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
    """One recording. ``source`` digests its sizes and its content without identifiers."""

    key: str
    plugin: str
    plugin_version: str
    source: str
    data: Part
    sidecars: Part

    @property
    def outputs(self) -> dict[str, Written]:
        return {**self.data.outputs, **self.sidecars.outputs}

    @property
    def scans(self) -> dict[str, str | None]:
        return {**self.data.scans, **self.sidecars.scans}

    def to_json(self) -> dict[str, Any]:
        return {"version": VERSION, **asdict(self)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Entry:
        values = {key: data[key] for key in ("key", "plugin", "plugin_version", "source")}
        for name in ("data", "sidecars"):
            outputs = {path: Written(**written) for path, written in data[name]["outputs"].items()}
            if any(Path(path).is_absolute() or ".." in Path(path).parts for path in outputs):
                raise ValueError("an output lies outside the dataset")
            values[name] = Part(data[name]["options"], outputs, data[name]["scans"])
        return cls(**values)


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
        return self._entry(path) if path.is_file() else None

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

    def recorded_keys(self) -> set[str]:
        folder = self.folder / "recordings"
        return {
            p.relative_to(folder).as_posix().removesuffix(".json") for p in folder.rglob("*.json")
        }

    def entries(self, under: str = "") -> Iterator[Entry]:
        return map(self._entry, sorted((self.folder / "recordings" / under).rglob("*.json")))

    def state(self) -> dict[str, Any]:
        """The plugins that wrote here, and what bidsforge put into shared files."""
        empty = {"version": VERSION, "plugins": [], "shared": {}}
        return {**empty, **_read(self.state_path)} if self.state_path.is_file() else empty

    def _entry(self, path: Path) -> Entry:
        try:
            return Entry.from_json(_read(path))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise _damaged(path) from None

    def stamp(self, key: str) -> str | None:
        """The sources' stamp at the last commit; None where the file system kept none."""
        with suppress(AttributeError, OSError):
            return os.getxattr(self.entry_path(key), _STAMP).decode()
        return None

    def seal(self, key: str, stamp: str) -> None:
        """Mark an entry as current. An extended attribute keeps the dataset's bytes portable."""
        os.utime(self.entry_path(key))
        with suppress(AttributeError, OSError):
            os.setxattr(self.entry_path(key), _STAMP, stamp.encode())


def _private_name(public: Entry) -> str:
    name = digest(json.dumps(public.to_json(), sort_keys=True), 32)
    return f"recordings/{name[:2]}/{name}"


def _read(path: Path) -> dict[str, Any]:
    try:
        data: dict[str, Any] = json.loads(path.read_bytes())
        is_newer = data["version"] > VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _damaged(path) from None
    if is_newer:
        message = (
            f"The ledger has format version {data['version']}; this bidsforge reads {VERSION}."
        )
        raise BidsforgeError("ledger.unreadable", message, "Upgrade bidsforge.", path)
    return data


def _damaged(path: Path) -> BidsforgeError:
    fix = "Restore it, or delete it and convert again with --overwrite."
    return BidsforgeError("ledger.unreadable", "This ledger file is damaged.", fix, path)
