"""The ledger in ``.bidsforge/``: what made each output, and its checksum. No source is named."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from bidsforge.findings import BidsforgeError
from bidsforge.names import BidsName

VERSION = 1
FOLDER = ".bidsforge"
_STAMP = "user.bidsforge.stamp"


def key_of(name: BidsName) -> str:
    """What the ledger knows a recording by: its name, whatever the format."""
    return str(name.replace(extension=""))


@dataclass(frozen=True)
class Written:
    """An output as bidsforge made it. ``parts`` digests each key or column, to tell hand edits."""

    xxh128: str
    size: int
    parts: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Part:
    """Outputs that are remade together, the digest of their options, and their scan times."""

    options: str
    outputs: Mapping[str, Written] = field(default_factory=dict)
    scans: Mapping[str, str | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Entry:
    """One recording. ``source`` digests its sizes and its content without identifiers."""

    key: str
    plugin: str
    plugin_version: str
    source: str
    data: Part
    sidecars: Part
    session_columns: Mapping[str, Any] = field(default_factory=dict)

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
        values = {key: value for key, value in data.items() if key != "version"}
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

    def entry_path(self, key: str) -> Path:
        return self.folder / "recordings" / f"{key}.json"

    def entry(self, key: str) -> Entry | None:
        path = self.entry_path(key)
        return self._entry(path) if path.is_file() else None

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
        """The plugins that wrote here, and digests of what bidsforge put into shared files."""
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
