"""Continuous tables: physiology, eye tracking and their kin, as ``_physio.tsv.gz``."""

from __future__ import annotations

import zlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.modalities.content import Content
from bidsforge.modalities.staging import Stage
from bidsforge.model import Cell, Recording
from bidsforge.names import BidsName
from bidsforge.tables.bids_text import MISSING, format_cell

_GZIP_WINDOW = 31


@dataclass(frozen=True)
class PhysioHeader:
    """``columns`` describes each column, in order. ``start_time`` is that of the first sample, in
    seconds from the first sample of the recording that the file goes with.
    """

    columns: Mapping[str, Mapping[str, Any]]
    sfreq: float
    start_time: float = 0.0
    sidecar: Mapping[str, Any] = field(default_factory=dict)


class Physio(Content):
    """Subclass this with ``read_header`` and ``blocks``."""

    @abstractmethod
    def read_header(self) -> PhysioHeader: ...

    @abstractmethod
    def blocks(self) -> Iterator[NDArray[np.float64]]:
        """Samples by columns, start to end; NaN where a value is missing."""

    @cached_property
    def header(self) -> PhysioHeader:
        return self.read_header()

    def resolve(self, recording: Recording) -> BidsName:
        name = recording.name
        suffix = name.suffix if name.suffix in ("physio", "stim") else "physio"
        return name.replace(datatype=name.datatype or "beh", suffix=suffix, extension=".tsv.gz")

    def write_data(self, recording: Recording, stage: Stage) -> None:
        write_gzip(stage, recording.name, map(numbers_text, self.blocks()))
        if self.start:
            stage.list_scan(recording.name, self.start, self.zone)

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        header = self.header
        sidecar = {
            "SamplingFrequency": header.sfreq,
            "StartTime": round(header.start_time, 9),
            "Columns": list(header.columns),
            **header.sidecar,
            **header.columns,
            **recording.sidecar,
        }
        stage.write_json(recording.name.replace(extension=".json"), sidecar)


def numbers_text(block: NDArray[Any]) -> str:
    """Rows of numbers; float32 with the digits that it has, anything else with 15."""
    cell = "%.9g" if block.dtype == np.float32 else "%.15g"
    row = "\t".join([cell] * block.shape[1]) + "\n"
    values = np.where(np.isfinite(block), block, np.nan)
    return ((row * len(block)) % tuple(values.ravel().tolist())).replace("nan", MISSING)


def cells_text(rows: Iterable[Sequence[Cell]]) -> Iterator[str]:
    return ("\t".join(map(format_cell, row)) + "\n" for row in rows)


def write_gzip(stage: Stage, name: BidsName, texts: Iterable[str]) -> None:
    """With no name and no time in the gzip header."""
    compressor = zlib.compressobj(4, zlib.DEFLATED, _GZIP_WINDOW)
    with stage.open(name) as output:
        for text in texts:
            output.write(compressor.compress(text.encode()))
        output.write(compressor.flush())
