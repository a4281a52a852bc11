"""How a Neuroscan file stores its samples. It does not say, so the samples have to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from bidsforge.modalities.ephys.direct.signal import read_frames
from bidsforge.modalities.ephys.signal import Block

_PLACES, _SAMPLES = 5, 500
# By how many bits a stored byte a reading must be the smoother.
_FOR_A_WIDTH, _FOR_AN_ORDER = 1.0, 0.1


@dataclass(frozen=True)
class Storage:
    """Numbers of ``width`` bytes; each channel has ``run`` of them before the next one's turn."""

    path: Path
    position: int
    size: int
    channels: int
    width: int
    run: int

    @property
    def frame(self) -> int:
        return self.channels * self.width

    @property
    def total(self) -> int:
        return self.size // (self.frame * self.run) * self.run

    def read(self, start: int, stop: int) -> Block:
        first, last = start // self.run * self.run, -(-stop // self.run) * self.run
        stored = read_frames(
            self.path, self.position, f"<i{self.width}", self.channels, first, last
        )
        if self.run > 1:
            stored = stored.T.reshape(-1, self.channels, self.run).swapaxes(0, 1)
        return stored.reshape(self.channels, -1)[:, start - first : stop - first]

    @cached_property
    def _steps(self) -> Block:
        """From each sample to the next, at a few places of the file."""
        length = min(self.total, max(_SAMPLES, 3 * self.run))
        starts = np.linspace(0, self.total - length, _PLACES).astype(int) // self.run * self.run
        stretches = [self.read(at, at + length).astype(float) for at in starts.tolist()]
        steps: Block = np.abs(np.diff(stretches))
        return steps

    def roughness(self) -> float:
        """The bits of a step, for each stored byte."""
        bits = np.log2(1 + self._steps)
        # Alike neighbours can look like one smooth channel, but not from one run to the next.
        across = bits[..., self.run - 1 :: self.run]
        return float(max(bits.mean(), across.mean() if across.size else 0)) / self.width

    def has_calm_upper_halves(self) -> bool:
        """Were they 16-bit samples of their own, they would move as often as the lower ones."""
        return bool((self._steps >= 2**15).sum() < 0.1 * np.count_nonzero(self._steps))

    def has_dead_odd_channels(self) -> bool:
        return self.channels > 1 and not self._steps[:, 1::2].any()


def smoothest(candidates: Sequence[Storage]) -> Storage | None:
    """The reading under which the samples look like a signal, if one clearly does."""
    narrow, wide = (
        sorted((found for found in candidates if found.width == width), key=Storage.roughness)
        for width in (2, 4)
    )
    if narrow and wide:
        if wide[0].has_calm_upper_halves() and not narrow[0].has_dead_odd_channels():
            narrow = []
        elif wide[0].roughness() - narrow[0].roughness() < _FOR_A_WIDTH:
            return None
    best, *others = narrow or wide
    return best if all(o.roughness() - best.roughness() > _FOR_AN_ORDER for o in others) else None
