"""Electrodes that fit no head in their stated unit, or that name no channel."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

from bidsforge.checks.context import every_recording, number, opened, table_or_none
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import Finding, listing
from bidsforge.tables.table import Table, column_key

_MILLIMETRES = {"mm": 1, "cm": 10, "m": 1000}
#: In mm, the least and the most that positions can span: from an array around one ear, or a
#: single shaft of microcontacts, to a large head with electrodes on the neck.
_SPANS = {"EEG": (35, 400), "iEEG": (0.3, 400)}
_FEWEST = 4


def check_electrodes(dataset: Dataset) -> Iterator[Finding]:
    channels = _channels_by_folder(dataset)
    for file in dataset.find(suffix="electrodes", extension=".tsv"):
        is_on_a_head = file.name.datatype in ("eeg", "ieeg", "meg", "")
        if (
            is_on_a_head
            and not dataset.is_ignored(file)
            and (table := table_or_none(dataset, file))
        ):
            yield from _misfit(dataset, file, table)
            yield from _unmatched(table, channels.get(file.relative.rpartition("/")[0], set()))


def _misfit(dataset: Dataset, file: DataFile, table: Table) -> Iterator[Finding]:
    space = file.name.entities.get("space")
    systems = dataset.applying(file, "coordsystem", ".json")
    system = next((s for s in systems[::-1] if s.name.entities.get("space") == space), None)
    stated = dataset.json(system) if system else {}
    kind = "iEEG" if "iEEGCoordinateUnits" in stated else "EEG"
    unit = str(stated.get(f"{kind}CoordinateUnits"))
    axes = [[x for row in table.rows if (x := number(row.get(a))) is not None] for a in "xyz"]
    if unit not in _MILLIMETRES or len(axes[0]) < _FEWEST:
        return
    span, (least, most) = max(max(axis) - min(axis) for axis in axes if axis), _SPANS[kind]
    if least <= span * _MILLIMETRES[unit] <= most:
        return
    fitting = [other for other, size in _MILLIMETRES.items() if 50 <= span * size <= 300]
    if not span:
        guess = "They all lie on one point; an unknown position is n/a."
    elif fitting:
        guess = f"They would fit one in {fitting[0]}."
    else:
        guess = "They may be directions, on a sphere of radius 1." if 1 <= span <= 2.01 else ""
    yield Finding.warning(
        "plausibility.electrode-unit",
        f"The positions span {span:.3g} {unit}, which fits no head. {guess}".strip(),
        f"Correct the positions, or {kind}CoordinateUnits.",
        table.path,
    )


def _channels_by_folder(dataset: Dataset) -> dict[str, set[str]]:
    with_positions = {
        file.relative.rpartition("/")[0] for file in dataset.find(suffix="electrodes")
    }
    names: dict[str, set[str]] = defaultdict(set)
    for file in every_recording(dataset):
        if (folder := file.relative.rpartition("/")[0]) not in with_positions:
            continue
        if table := table_or_none(dataset, dataset.beside(file, "channels")):
            names[folder].update(filter(None, (row.get("name") for row in table.rows)))
        elif header := opened(dataset, file).stated:
            names[folder].update(header.names)
    return names


def _unmatched(table: Table, channels: set[str]) -> Iterator[Finding]:
    """A channel may be named after a pair of electrodes, as Fp1-F7 and EEG Fp1-Ref are."""
    names = [name for row in table.rows if (name := row.get("name")) and row.get("x")]
    parts = (part for name in channels for part in (name, *re.split(r"[-:\s]+", name)))
    if names and channels and not set(map(column_key, parts)) & set(map(column_key, names)):
        yield Finding.warning(
            "plausibility.electrode-names",
            f"No electrode has the name of a channel: it has {listing(names, 3)}, "
            f"and the channels are {listing(sorted(channels), 3)}.",
            "Readers match positions by name. Name the electrodes as the channels are named.",
            table.path,
            column="name",
        )
