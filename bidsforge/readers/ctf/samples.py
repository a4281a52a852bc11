"""The ``.meg4`` files: trials of int32, each channel by channel."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from bidsforge.findings import unreadable
from bidsforge.modalities.ephys.signal import Block
from bidsforge.modalities.file_format import companion
from bidsforge.modalities.staging import BLOCK_BYTES, read_exactly
from bidsforge.readers.ctf.res4 import Res4

HEAD_BYTES = 8


class Samples:
    """``trials`` counts the whole trials in each file. Long runs continue in ``.1_meg4``."""

    def __init__(self, header: Path, res4: Res4) -> None:
        first = companion(header, f"{header.stem}.meg4", "file of samples")
        later = (first.with_suffix(f".{n}_meg4") for n in count(1))
        paths = [first, *takewhile(Path.is_file, later)]
        self.length, self.trial_bytes = res4.trial_samples, 4 * res4.trial_samples * len(res4.names)
        self.trials: dict[Path, int] = {}
        for path in paths:
            with path.open("rb") as file:
                if not re.fullmatch(rb"MEG4\dCP\0", file.read(HEAD_BYTES)):
                    raise unreadable(path, "CTF", "it does not begin as a file of samples")
            self.trials[path], rest = divmod(path.stat().st_size - HEAD_BYTES, self.trial_bytes)
            if rest and path != paths[-1]:
                raise unreadable(path, "CTF", "it is truncated in the middle of a trial")
        self.n_trials, self.has_rest = sum(self.trials.values()), bool(rest)
        if not self.n_trials:
            raise unreadable(first, "CTF", "it is truncated before the end of its first trial")

    def blocks(self, rows: Sequence[int]) -> Iterator[Block]:
        """One trial can be the whole recording, so it is read in windows."""
        step = max(1, BLOCK_BYTES // (4 * len(rows)))
        for path, trials in self.trials.items():
            with path.open("rb") as file:
                for offset in (HEAD_BYTES + n * self.trial_bytes for n in range(trials)):
                    for start in range(0, self.length, step):
                        window = np.empty((len(rows), min(step, self.length - start)), np.int32)
                        for values, row in zip(window, rows, strict=True):
                            file.seek(offset + 4 * (row * self.length + start))
                            values[:] = np.frombuffer(read_exactly(file, values.nbytes), ">i4")
                        yield window
