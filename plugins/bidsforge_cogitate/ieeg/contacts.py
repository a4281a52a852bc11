"""The sites' tables of electrode contacts: their forms, spaces and units."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import bidsforge as bf

Position = tuple[float, float, float]

FILES = r".*(coor_(T1|MNI).*\.txt|_electrodes\.tsv)"
#: The files of each space, the preferred first, with the BIDS system and its description.
_SPACES = {
    "fsaverage": (r"space-fsaverage.*\.tsv", "fsaverage", "The consortium's fsaverage positions."),
    "mni": (r"coor_MNI", "Other", "MNI-152, by the site's own warp; its variant is not stated."),
    "native": (r"coor_T1", "Other", "The space of the patient's own T1 image."),
}
_HALF_OR_OLD = re.compile(r"(?<![a-z])[lr]h(?![a-z])|backup", re.IGNORECASE)
# Which columns hold the name, the position and the type.
_COLUMNS = {"E": (0, 3, 4, 5, 1), "F": (0, 1, 2, 3, 4), "G": (0, 1, 2, 3)}
# The range of the largest coordinate in a head. Anything between could be centimetres.
_UNITS = {"m": (0.015, 0.3), "mm": (15.0, 300.0)}


@dataclass(frozen=True)
class Contacts:
    """Positions by the table's own names, and BIDS channel types by ``key``, where stated."""

    electrodes: bf.Electrodes
    types: Mapping[str, str] = field(default_factory=dict)


def key(name: str) -> str:
    """G01 in a table is G1 in the EDF, and 'DAMT 1' is DAMT1."""
    bare = re.sub(r"^(eeg|pol) |-ref$|\s", "", name.casefold())
    return re.sub(r"(?<!\d)0+(?=\d)", "", bare)


def read_contacts(
    paths: Sequence[Path], site: str, space: str, findings: list[bf.Finding]
) -> Contacts | None:
    """Positions from the best table of ``space`` (or ``auto``), and types from any."""
    tables = dict(_tables(paths, site, findings))
    chosen = next((table for name, table in tables.items() if space in ("auto", name)), None)
    types = {k: kind for table in tables.values() for k, kind in table.types.items()}
    return chosen and replace(chosen, types=types)


def _tables(
    paths: Sequence[Path], site: str, findings: list[bf.Finding]
) -> Iterator[tuple[str, Contacts]]:
    whole = [path for path in paths if not _HALF_OR_OLD.search(path.name)]
    for space, (pattern, system, description) in _SPACES.items():
        found = [path for path in whole if re.search(pattern, path.name, re.IGNORECASE)]
        try:
            if len({path.read_bytes() for path in found}) > 1:
                message = f"{bf.listing(path.name for path in found)} differ, so none is used."
                raise _invalid(message, "Leave only the right one in the source.", found[0])
            if found:
                yield space, _read(found[0], site, system, description)
        except bf.BidsforgeError as error:
            findings.append(error.finding.at(found[0]))


def _read(path: Path, site: str, system: str, description: str) -> Contacts:
    table, (name, x, y, z, *kind) = _table(path, site)
    positions: dict[str, Position | None] = {}
    types: dict[str, str] = {}
    seen: set[str] = set()
    points = zip(*(table.numbers(axis) for axis in (x, y, z)), strict=True)
    for row, line, (a, b, c) in zip(table.rows, table.lines, points, strict=True):
        label = row[name] or ""
        if not label or key(label) in seen:
            message = f"The contact name '{label}' is empty or repeated."
            raise _invalid(message, "Give each row a name of its own.", path, line)
        seen.add(key(label))
        positions[label] = None if a is None or b is None or c is None else (a, b, c)
        if stated := row[kind[0]] if kind else "D" if site == "G" else None:
            is_depth = stated.upper() in ("D", "DEPTH", "SEEG")
            types[key(label)] = "SEEG" if is_depth else "ECOG"
    return Contacts(bf.Electrodes(positions, system, _units(positions, path), description), types)


def _table(path: Path, site: str) -> tuple[bf.Table, list[str]]:
    """The table, and its columns of name, x, y, z and perhaps type."""
    if path.suffix.lower() == ".tsv":
        table = bf.read_table(path, expect=["name"])
        kind = table.find("type")
        return table, [*map(table.require, ("name", *"xyz")), *([kind] if kind else [])]
    table = _spaced(path) if site == "F" else bf.read_table(path)
    if len(table.columns) <= max(_COLUMNS[site]):
        message = f"It has {bf.plural(len(table.columns), 'column')}, too few for site {site}."
        raise _invalid(message, "Check that it is the site's own file.", path)
    return table, [table.columns[n] for n in _COLUMNS[site]]


def _spaced(path: Path) -> bf.Table:
    """NYU's form has no header, and its names may hold the spaces that part its columns."""
    columns = ["name", *"xyz", "type"]
    lines = {n: line for n, line in enumerate(bf.read_text(path).splitlines(), 1) if line.strip()}
    rows: list[dict[str, str | None]] = []
    for number, line in lines.items():
        if len(cells := line.strip().rsplit(None, 4)) != len(columns):
            raise _invalid("This is not 'name x y z type'.", "Correct the line.", path, number)
        rows.append({c: None if v == "NaN" else v for c, v in zip(columns, cells, strict=True)})
    return bf.Table(columns, rows, list(lines), path)


def _units(positions: Mapping[str, Position | None], path: Path) -> str:
    """No table states its unit, and the release has both."""
    largest = max((abs(v) for point in positions.values() for v in point or ()), default=0)
    if not largest:
        raise _invalid("It holds no position.", "Check that it is the site's own file.", path)
    for unit, (low, high) in _UNITS.items():
        if low <= largest <= high:
            return unit
    message = f"Its largest coordinate is {largest:g}, which fits neither metres nor millimetres."
    raise _invalid(message, "Give the positions in one of those.", path)


def _invalid(message: str, fix: str, path: Path, row: int | None = None) -> bf.BidsforgeError:
    return bf.BidsforgeError("ieeg.invalid-electrodes", message, fix, path, row=row)
