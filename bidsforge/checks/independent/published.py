"""What a dataset's own tables say of a recording's channels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bidsforge.checks.context import number, table_or_none
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.output_channels import edited_channels
from bidsforge.modalities.nirs.header import METRES
from bidsforge.model import Channel, Recording
from bidsforge.second_opinion.reading import Positions, Reading
from bidsforge.tables.table import Row


def rows_of(dataset: Dataset, file: DataFile, suffix: str) -> Sequence[Row]:
    table = table_or_none(dataset, dataset.beside(file, suffix))
    return table.rows if table else ()


def as_published(
    reading: Reading, header: Header, recording: Recording, dataset: Dataset, file: DataFile | None
) -> Reading:
    """Types, filters and positions from the tables, but for those that the study set itself."""
    edited = edited_channels(header, recording)
    rows = rows_of(dataset, file, "channels") if file else ()
    listed = dict(zip(edited, rows, strict=True)) if len(rows) == len(edited) else {}
    channels = [
        _listed(channel, edited[n], listed[n]) if n in listed else channel
        for n, channel in enumerate(header.channels)
    ]
    traces = [
        replace(trace, types=(channel.type,) if channel.type else ())
        for trace, channel in zip(reading.traces, channels, strict=True)
    ]
    names = {row.get("name") or "": header.names[n] for n, row in listed.items()}
    return replace(
        reading,
        traces=traces,
        cutoffs={
            "high-pass": [channel.low_cutoff for channel in channels if channel.low_cutoff],
            "low-pass": [channel.high_cutoff for channel in channels if channel.high_cutoff],
        },
        positions=electrodes(dataset, file, names) if file else Positions(),
    )


def _listed(recorded: Channel, edited: Channel, row: Row) -> Channel:
    """An untyped channel is published under the type of its recording, which nobody read."""
    is_assumed = recorded.type is None and row.get("type") in ("EEG", "OTHER", "MISC")
    stated = {
        "type": None if is_assumed else row.get("type"),
        **{key: number(row.get(key)) for key in ("low_cutoff", "high_cutoff")},
    }
    kept = {k: v for k, v in stated.items() if getattr(edited, k) == getattr(recorded, k)}
    return replace(recorded, **kept)  # type: ignore[arg-type]


def electrodes(dataset: Dataset, file: DataFile, names: Mapping[str, str]) -> Positions:
    """The positions of the channels in ``names``, each under the name that it maps to."""
    table = dataset.beside(file, "electrodes")
    described = dataset.applying(table, "coordsystem", ".json") if table else []
    own = [f for f in described if table and _space(f) == _space(table)]
    system = dataset.sidecar(own[-1]) if own else {}
    prefix = "iEEG" if file.name.datatype == "ieeg" else "EEG"
    axes, unit = (str(system.get(f"{prefix}Coordinate{key}")) for key in ("System", "Units"))
    points = {}
    for row in rows_of(dataset, file, "electrodes"):
        x, y, z = (number(row.get(axis)) for axis in "xyz")
        if (name := names.get(row.get("name") or "")) and not (x is None or y is None or z is None):
            points[name] = (x, y, z)
    return Positions.in_system(points, axes, METRES.get(unit))


def _space(file: DataFile) -> str | None:
    return file.name.entities.get("space")
