"""One channel's ``.ncs`` files. neo parses the headers; its samples ignore a half-filled record."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.neuralynxrawio.nlxheader import NlxHeader

from bidsforge.modalities.ephys.signal import Block
from bidsforge.modalities.staging import BLOCK_BYTES
from bidsforge.model import Channel

HEADER, SAMPLES = 2**14, 512
RECORD = np.dtype([("time", "<u8"), ("ids", "<u4", 2), ("valid", "<u4"), ("data", "<i2", SAMPLES)])


class ChannelFiles:
    """A long recording goes on in further files, which have the same channel in their header."""

    def __init__(self, parts: Sequence[tuple[Path, Any]]) -> None:
        self.paths = sorted(
            (path for path, _ in parts), key=lambda p: int(_read(p, 0, 1)["time"][0])
        )
        self.stated = dict(parts)[self.paths[0]]
        self.rate, self.channel = float(self.stated["sampling_rate"]), _channel(*parts[0])
        if any(_channel(*part) != self.channel for part in parts):
            raise ValueError(f"the settings of {self.channel.name} change from file to file")
        sizes = [divmod(path.stat().st_size - HEADER, RECORD.itemsize) for path in self.paths]
        self._counts = [count for count, _ in sizes]
        self.count, self.is_cut = sum(self._counts), any(rest for _, rest in sizes)

    def records(self, start: int, stop: int) -> Block:
        parts = []
        for path, count in zip(self.paths, self._counts, strict=True):
            if start < count and stop > 0:
                parts.append(_read(path, max(start, 0), min(stop, count)))
            start, stop = start - count, stop - count
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def index(self, count: int) -> tuple[Block, Block]:
        """The microseconds and the number of samples of its first ``count`` records."""
        times, valid = np.empty(count, np.int64), np.empty(count, np.int64)
        step = BLOCK_BYTES // RECORD.itemsize
        for at in range(0, count, step):
            records = self.records(at, min(at + step, count))
            times[at : at + step], valid[at : at + step] = records["time"], records["valid"]
        if valid.max() > SAMPLES:
            raise ValueError(f"the records of {self.channel.name} are damaged")
        return times, valid


def _read(path: Path, start: int, stop: int) -> Block:
    return np.fromfile(path, RECORD, stop - start, offset=HEADER + start * RECORD.itemsize)


def read_header(path: Path) -> Any:
    header = NlxHeader(path, props_only=True)
    if "sampling_rate" not in header or "bit_to_microVolt" not in header:
        raise ValueError("the header of an .ncs file states no rate or no scale")
    return header


def label_of(path: Path, stated: Any) -> str:
    name = str(stated["channel_names"][0])
    return path.stem if name == "unknown" else name


def _channel(path: Path, stated: Any) -> Channel:
    low, high = (
        float(stated[f"Dsp{side}CutFrequency"])
        if stated.get(f"DSP{side}CutFilterEnabled") in (True, "True")
        else None
        for side in ("Low", "High")
    )
    scale = stated["bit_to_microVolt"][0] * (-1 if stated.get("input_inverted") else 1)
    reference = stated.get("ReferenceChannel", "").strip('"') or None
    label = label_of(path, stated)
    return Channel(label, None, "µV", scale, low_cutoff=low, high_cutoff=high, reference=reference)
