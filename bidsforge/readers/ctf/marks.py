"""Markers, classes of trials and bad segments: read as values, and written again from those."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bidsforge.findings import unreadable
from bidsforge.privacy.policy import Privacy
from bidsforge.text import read_text

MARKERS, CLASSES, BAD_SEGMENTS = "MarkerFile.mrk", "ClassFile.cls", "bad.segments"

# What each file calls its groups and their rows, and the heading of those.
_WORDS = {
    MARKERS: ("MARKERS", "SAMPLES", "TRIAL NUMBER\t\tTIME FROM SYNC POINT (in seconds)"),
    CLASSES: ("CLASSES", "TRIALS", "TRIAL NUMBER"),
}

#: A trial's number, then its seconds from that trial's sync point.
Row = tuple[float, ...]


@dataclass(frozen=True)
class Group:
    """One marker with its times, or one class with its trials, which count from 0."""

    name: str
    origin: int
    colour: str
    rows: Sequence[Row]


def read_groups(path: Path) -> list[Group]:
    content = read_text(path) if path.is_file() else ""
    if not content.strip():
        return []
    groups, rows, _ = _WORDS[path.name]
    head, *parts = re.split(r"(?m)^(?=CLASSGROUPID:)", content)
    if _value(head, f"NUMBER OF {groups}") != str(len(parts)):
        raise unreadable(path, "CTF", f"it does not hold the {groups.lower()} that it announces")
    found = []
    for part in parts:
        lines = re.split(r"(?m)^TRIAL NUMBER.*$", part)[1:]
        table = _rows("".join(lines), 2 if path.name == MARKERS else 1, path)
        if _value(part, f"NUMBER OF {rows}") != str(len(table)):
            raise unreadable(path, "CTF", f"it does not hold the {rows.lower()} that it announces")
        origin, colour = _value(part, "CLASSGROUPID"), _value(part, "COLOR")
        colour = colour if re.fullmatch(r"#[0-9A-Fa-f]{6}", colour) else "Red"
        found.append(Group(_value(part, "NAME"), 0 if origin == "0" else 3, colour, table))
    return found


def _value(content: str, key: str) -> str:
    match = re.search(rf"(?m)^{key}:[ \t]*\n(.*)", content)
    return match[1].strip() if match else ""


def _rows(content: str, width: int, path: Path) -> list[Row]:
    try:
        rows = [tuple(map(float, line.split())) for line in content.split("\n") if line.strip()]
    except ValueError:
        rows = [()]
    if not all(len(r) == width and r[0].is_integer() and math.isfinite(sum(r)) for r in rows):
        raise unreadable(path, "CTF", f"one of its rows is not {width} numbers")
    return rows


def groups_text(name: str, groups: Sequence[Group], folder: str, privacy: Privacy) -> str:
    """Without the dataset's original path, and without comments."""
    kind, rows, heading = _WORDS[name]
    parts = [f"PATH OF DATASET:\n{folder}\n", f"NUMBER OF {kind}:\n{len(groups)}\n"]
    for number, group in enumerate(groups, 1):
        fields = {
            **{"CLASSGROUPID": group.origin, "NAME": privacy.text(group.name), "COMMENT": ""},
            **{"COLOR": group.colour, "EDITABLE": "Yes", "CLASSID": number},
            **{f"NUMBER OF {rows}": len(group.rows), f"LIST OF {rows}": heading},
        }
        table = (
            f"{int(trial):+20}" + "".join(f"\t\t\t\t{time:+20.12g}" for time in times)
            for trial, *times in group.rows
        )
        lines = [*(f"{key}:\n{value}" for key, value in fields.items()), *table]
        parts.append("\n".join(lines) + "\n")
    return "\n\n".join(parts) + "\n\n"


def read_bad_segments(path: Path) -> list[Row]:
    """Here alone, trials count from 1."""
    return _rows(read_text(path), 3, path) if path.is_file() else []


def bad_segments_text(rows: Sequence[Row]) -> str:
    return "".join(f"{int(trial)}\t\t{start:.12g}\t\t{end:.12g}\n" for trial, start, end in rows)
