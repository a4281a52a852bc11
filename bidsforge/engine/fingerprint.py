"""Digests of what makes an output.

A digest of a header, a file name or a time stamp would let anyone recover a date or a name by
trying candidates. So nothing that identifies goes into the digests that the ledger stores.
"""

from __future__ import annotations

import hashlib
import json
import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from functools import cache
from pathlib import Path
from types import NoneType
from typing import Any

from xxhash import xxh3_128_digest

_PLAIN = (str, int, float, NoneType)
_as_json = json.JSONEncoder(ensure_ascii=False).encode
#: Below this size, reading a file costs less than any doubt.
SMALL_FILE = 2**20


def digest(value: Any, length: int = 16) -> str:
    """A short hash of ``value``, the same for equal values in every process.

    Paths, dates and ``PRIVATE`` fields do not count, so it can be published.
    """
    return _hashed(_canonical(value, private=False))[:length]


def private_digest(value: Any) -> str:
    """A hash in which everything counts. It is never published."""
    return _hashed(_canonical(value, private=True))


class Condenser:
    """Stands a digest in for each record within a value, ahead of digesting the whole.

    A record that many values share, as recordings do a codebook, is then gone through once.
    """

    def __init__(self, *, private: bool = False) -> None:
        self._private = private
        # The record is held, so that no other gets its id.
        self._known: dict[int, tuple[object, str]] = {}

    def __call__(self, value: object) -> list[Any]:
        parts = _parts(value, private=self._private)
        return [self._once(part) if is_dataclass(type(part)) else part for part in parts]

    def _once(self, record: object) -> str:
        if id(record) not in self._known:
            self._known[id(record)] = record, _hashed(_canonical(record, self._private))
        return self._known[id(record)][1]


def _hashed(plain: Any) -> str:
    return hashlib.sha256(_as_json(plain).encode(errors="replace")).hexdigest()


def _canonical(value: Any, private: bool) -> Any:
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, (list, tuple, range)):
        return [item if type(item) in _PLAIN else _canonical(item, private) for item in value]
    if isinstance(value, (Path, date)):
        return str(value) if private else None
    if isinstance(value, Mapping):
        return [[_canonical(k, private), _canonical(item, private)] for k, item in value.items()]
    if isinstance(value, (set, frozenset)):
        return sorted(json.dumps(_canonical(item, private)) for item in value)
    if hasattr(value, "tobytes"):
        return hashlib.sha256(value.tobytes()).hexdigest()
    name = getattr(value, "__qualname__", type(value).__qualname__)
    return [name, _canonical(_parts(value, private=private), private)]


def _parts(value: Any, *, private: bool = False) -> list[Any]:
    if is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, name) for name in _field_names(type(value), private)]
    if hasattr(value, "func"):  # functools.partial
        return [value.func, value.args, value.keywords]
    if callable(value) or not hasattr(value, "__dict__"):
        return []
    # A cached_property is stored under the name of its descriptor, and is no input.
    descriptors = (n for n in vars(value) if hasattr(getattr(type(value), n, None), "attrname"))
    skipped = {*descriptors} if private else {"identifiers", *descriptors}
    return [item for name, item in vars(value).items() if name not in skipped]


@cache
def _field_names(kind: Any, private: bool) -> list[str]:
    return [f.name for f in fields(kind) if private or not f.metadata.get("private")]


def paths_in(value: Any) -> list[Path]:
    """Every path that a source or a plugin's details hold."""
    if isinstance(value, Path):
        return [value]
    if isinstance(value, _PLAIN) or hasattr(value, "tobytes"):
        return []
    if isinstance(value, Mapping):
        parts: Iterable[Any] = value.values()
    else:
        parts = value if isinstance(value, list | tuple) else _parts(value, private=True)
    return [path for part in parts for path in paths_in(part)]


def stamp(paths: Iterable[Path | str], *secrets: object, length: int = 8) -> str:
    """Changes when a file does. It belongs to this machine, and is never published."""
    stats = list(map(_state, paths))
    return hashlib.sha256(repr((stats, secrets)).encode(errors="replace")).hexdigest()[:length]


def status(path: Path | str) -> os.stat_result | None:
    try:
        return os.stat(path)
    except OSError:
        return None


def _state(path: Path | str) -> object:
    try:
        s = os.stat(path)
        # Windows has no time of the last change that a program cannot set back. Nor have FAT and
        # exFAT, which like some network drives count in steps too coarse to part two writes.
        is_unsure = os.name == "nt" or s.st_ctime_ns % 10**7 == 0
        content = _sampled(path, s.st_size) if is_unsure and stat.S_ISREG(s.st_mode) else b""
    except OSError:
        return None
    return s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns, content


def _sampled(path: Path | str, size: int) -> bytes:
    """A digest of a small file, or of a large one's ends."""
    count = size if size <= SMALL_FILE else 2**16
    with open(path, "rb", buffering=0) as file:
        data = file.read(count)
        if size > count:
            file.seek(size - count)
            data += file.read(count)
    return xxh3_128_digest(data)


def files_below(folder: str) -> Iterator[str]:
    """In no order, and as text: pathlib takes several times as long. Links are not entered."""
    try:
        with os.scandir(folder) as found:
            entries = list(found)
    except (FileNotFoundError, NotADirectoryError):
        return
    for entry in entries:
        if entry.is_dir(follow_symlinks=False):
            yield from files_below(entry.path)
        else:
            yield entry.path


def stem_of(name: str) -> str:
    """What a recording's companions usually share with it."""
    return (name.partition(".")[0] or name).casefold()
