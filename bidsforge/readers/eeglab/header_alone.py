"""An EEGLAB ``.set`` whose ``.fdt`` is not at hand."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from bidsforge.readers.eeglab.signal import EeglabSignal


class HeaderAlone(EeglabSignal):
    def __init__(self, path: Path, absent: Mapping[str, int | None]) -> None:
        self.size = absent.get(path.with_suffix(".fdt").name)
        super().__init__(path)

    def _find_fdt(self, stated: str) -> Path:
        return self.path.with_suffix(".fdt")

    def _stored_points(self) -> int:
        return self.size // (4 * self.count) if self.size else self.points
