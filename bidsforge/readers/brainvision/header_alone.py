"""A BrainVision recording whose data file, and perhaps marker file, is not at hand."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from bidsforge.modalities.ephys.brainvision_text import Marker
from bidsforge.readers.brainvision.signal import BrainVisionSignal


class HeaderAlone(BrainVisionSignal):
    def __init__(self, path: Path, absent: Mapping[str, int | None]) -> None:
        self.absent = absent
        super().__init__(path)

    def _companion(self, key: str, role: str) -> Path:
        stated = self.common.get(key, "").replace("$b", self.path.stem)
        if stated in self.absent:
            return self.path.with_name(stated)
        return super()._companion(key, role)

    def _read_markers(self, file: Path) -> list[Marker]:
        return [] if file.name in self.absent else super()._read_markers(file)

    def _data_size(self) -> int:
        is_absent = self.data.name in self.absent
        return (self.absent[self.data.name] or 0) if is_absent else super()._data_size()

    def _length(self) -> tuple[int, str | None]:
        if self.data.name in self.absent and (self.is_ascii or not self._data_size()):
            return self._whole("datapoints"), None
        return super()._length()
