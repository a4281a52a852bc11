"""Comparing a log's cells with the values of a study file."""

from __future__ import annotations

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import bidsforge as bf

Key = float | str | None


def key(value: bf.Cell) -> Key:
    """The same for ``2``, ``"02"`` and ``"2.0"``, for ``True`` and ``"TRUE"``, and for ``n/a``."""
    text = as_text(value)
    if text is None or text.lower() in ("", "n/a", "null"):
        return None
    if text.lower() in ("true", "false"):
        return text.lower()
    return float(text) if bf.NUMBER.fullmatch(text) else text


def as_text(value: bf.Cell) -> str | None:
    if value is None or value == "n/a":
        return None
    return str(value).lower() if isinstance(value, bool) else str(value)


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def named(columns: str | list[str] | dict[str, str]) -> dict[str, str]:
    """Each column with its label or new name."""
    return columns if isinstance(columns, dict) else {name: name for name in listed(columns)}


def having(cells: Sequence[str | None], value: bf.Cell) -> list[bool]:
    """Which cells hold ``value``. Text that none of them holds as it stands may be a glob."""
    wanted = key(value)
    found = [key(cell) == wanted for cell in cells]
    if any(found) or not isinstance(wanted, str) or wanted == "*":
        return found
    glob = wanted.replace("[", "[[]")
    return [cell is not None and fnmatchcase(cell, glob) for cell in cells]
