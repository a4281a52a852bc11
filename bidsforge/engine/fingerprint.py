"""Digests of what makes an output.

A digest of a header, a file name or a time stamp would let anyone recover a date or a name by
trying candidates. So nothing that identifies goes into the digests that the ledger stores.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from pathlib import Path
from typing import Any


def digest(value: Any, length: int = 16) -> str:
    """The same for equal values in every process; blind to paths, dates and private fields."""
    text = json.dumps(_canonical(value), ensure_ascii=False)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:length]


def _canonical(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Path | date):
        return None
    if isinstance(value, Mapping):
        return [[_canonical(key), _canonical(item)] for key, item in value.items()]
    if isinstance(value, list | tuple | range):
        return [_canonical(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(_canonical(item)) for item in value)
    if hasattr(value, "tobytes"):
        return hashlib.sha256(value.tobytes()).hexdigest()
    return [getattr(value, "__qualname__", type(value).__qualname__), _canonical(_parts(value))]


def _parts(value: Any, *, private: bool = False) -> list[Any]:
    if is_dataclass(value) and not isinstance(value, type):
        kept = (f for f in fields(value) if private or not f.metadata.get("private"))
        return [getattr(value, f.name) for f in kept]
    if hasattr(value, "func"):  # functools.partial
        return [value.func, value.args, value.keywords]
    if callable(value) or not hasattr(value, "__dict__"):
        return []
    # A cached_property is stored under the name of its descriptor, and is no input.
    descriptors = (n for n in vars(value) if hasattr(getattr(type(value), n, None), "attrname"))
    skipped = {"identifiers", *descriptors}
    return [item for name, item in vars(value).items() if name not in skipped]


def paths_in(value: Any) -> list[Path]:
    """Every path that a source or a plugin's details hold."""
    if isinstance(value, Path):
        return [value]
    if value is None or isinstance(value, str | int | float) or hasattr(value, "tobytes"):
        return []
    if isinstance(value, Mapping):
        parts: Iterable[Any] = value.values()
    else:
        parts = value if isinstance(value, list | tuple) else _parts(value, private=True)
    return [path for part in parts for path in paths_in(part)]


def stamp(paths: Iterable[Path], *secrets: object) -> str:
    """Changes when a file does. It belongs to this machine, and is never published."""
    stats = [
        (s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns, _ends(path))
        if (s := _stat(path))
        else None
        for path in paths
    ]
    return hashlib.sha256(repr((stats, secrets)).encode(errors="replace")).hexdigest()[:8]


def _ends(path: Path) -> bytes:
    """Windows has no time of the last change that a program cannot set back."""
    if os.name != "nt" or not path.is_file():
        return b""
    with path.open("rb") as file:
        head = file.read(2**16)
        file.seek(max(0, path.stat().st_size - 2**16))
        return hashlib.sha256(head + file.read()).digest()


def _stat(path: Path) -> Any:
    try:
        return path.stat()
    except OSError:
        return None
