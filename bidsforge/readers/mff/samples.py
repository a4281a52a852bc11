"""One ``signal*.bin``: blocks of float32, each channel by channel. mffpy finds the blocks."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from bidsforge.findings import BidsforgeError, unreadable
from bidsforge.modalities.ephys.signal import Block
from bidsforge.modalities.staging import BLOCK_BYTES, read_exactly


@dataclass(frozen=True)
class SampleFile:
    """``offsets`` and ``counts`` give each block's first byte and its samples."""

    path: Path
    n_channels: int
    sfreq: float
    offsets: Sequence[int]
    counts: Sequence[int]

    @classmethod
    def read(cls, path: Path) -> Self:
        from mffpy.raw_bin_files import RawBinFile

        with path.open("rb") as file:
            flag, _, size, n_channels = struct.unpack("<4i", file.read(16).ljust(16, b"\0"))
            if flag != 1 or size <= 0 or not 0 < n_channels < 2**14:
                raise unreadable(path, "MFF", "it does not begin with a block of samples")
            file.seek(16 + 4 * n_channels)
            rates = file.read(4 * n_channels)
            if rates != rates[:4] * n_channels or rates[1:4] == bytes(3):
                raise unreadable(path, "MFF", "its channels do not share one rate")
            try:
                found = RawBinFile(file).signal_blocks
            except (AssertionError, ValueError, struct.error, ZeroDivisionError, OSError) as error:
                raise unreadable(path, "MFF", "its blocks are damaged or cut short") from error
        if sum(found["data"][-1]) > path.stat().st_size:
            message = "The file is truncated: it ends in the middle of a block."
            raise BidsforgeError("format.truncated", message, "Copy it again.", path)
        offsets = [block.byte_offset for block in found["data"]]
        return cls(path, n_channels, float(found["sampling_rate"]), offsets, found["num_samples"])

    def blocks(self, rows: Sequence[int]) -> Iterator[Block]:
        """A block can hold minutes, so it is read in windows."""
        step = max(1, BLOCK_BYTES // (4 * len(rows)))
        with self.path.open("rb") as file:
            for offset, count in zip(self.offsets, self.counts, strict=True):
                for start in range(0, count, step):
                    window = np.empty((len(rows), min(step, count - start)), np.float32)
                    for values, row in zip(window, rows, strict=True):
                        file.seek(offset + 4 * (row * count + start))
                        values[:] = np.frombuffer(read_exactly(file, values.nbytes), "<f4")
                    yield window
