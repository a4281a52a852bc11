"""From timestamps to an even grid: the rate is measured, and gaps become missing samples."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

import bidsforge as bf
from bidsforge_tomcat.release import Array, Chunk

_LARGEST_STEP_BACK = 0.1
_CHECKS_IN_CHUNK = 64
_LONGEST_FILL = 20_000
# A Unix time in 64 bits resolves a quarter of a microsecond.
_TIME_RESOLUTION = 1e-6


@dataclass(frozen=True)
class Run:
    """Rows without a gap: the first one's number, their count, and their place on the grid."""

    row: int
    count: int
    sample: int

    @property
    def end(self) -> int:
        return self.sample + self.count


@dataclass(frozen=True)
class Grid:
    """``drift`` is how far, in seconds, a row's timestamp lies from its place at the worst."""

    rate: float
    runs: Sequence[Run]
    drift: float

    @property
    def n_samples(self) -> int:
        return self.runs[-1].end

    @property
    def n_rows(self) -> int:
        return sum(run.count for run in self.runs)

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """Each gap's onset and duration."""
        return [
            (before.end / self.rate, (after.sample - before.end) / self.rate)
            for before, after in zip(self.runs, self.runs[1:], strict=False)
            if after.sample > before.end
        ]

    def filled(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """The same rows, with rows of NaN in the gaps."""
        runs = iter(self.runs)
        left = written = 0
        for block in blocks:
            while len(block):
                if not left:
                    run = next(runs, None)
                    if run is None:
                        raise _changed()
                    for start in range(written, run.sample, _LONGEST_FILL):
                        count = min(_LONGEST_FILL, run.sample - start)
                        yield np.full((count, block.shape[1]), np.nan)
                    left, written = run.count, run.end
                part, block = block[:left], block[left:]
                left -= len(part)
                yield part
        if left or written != self.n_samples:
            raise _changed()


def _changed() -> bf.BidsforgeError:
    return bf.BidsforgeError(
        "format.truncated",
        "The source changed while it was being read.",
        "Wait until it is fully copied or restored, then run again.",
    )


def measure(chunks: Iterable[Chunk]) -> Grid:
    edges, checks = _scan(times for times, _ in chunks)
    firsts, lasts = edges[0::2], edges[1::2]
    counts = (lasts[:, 0] - firsts[:, 0] + 1).astype(int)
    seconds = float((lasts[:, 1] - firsts[:, 1]).sum())
    if seconds <= 0:
        raise bf.BidsforgeError(
            "tomcat.clock",
            "There are too few timestamps to measure a rate.",
            "The device recorded next to nothing in this task; leave it out.",
        )
    rate = _significant(float((counts - 1).sum()) / seconds, seconds)
    runs: list[Run] = []
    for (row, time), count in zip(firsts, counts, strict=True):
        runs.append(Run(int(row), int(count), max(round(time * rate), runs[-1].end if runs else 0)))
    checks = np.concatenate([edges, checks])
    owners = np.searchsorted(firsts[:, 0], checks[:, 0], side="right") - 1
    samples = checks[:, 0] + np.array([run.sample - run.row for run in runs])[owners]
    return Grid(rate, runs, float(np.abs(checks[:, 1] - samples / rate).max()))


def _scan(chunks: Iterable[Array]) -> tuple[Array, Array]:
    """Row numbers with seconds from the first row: of each run's two ends, and of a spread."""
    edges, checks = [(0, 0.0)], []
    row, origin, last, limit = 0, 0.0, 0.0, None
    for times in chunks:
        origin = origin if row else times[0]
        times = times - origin
        before = np.concatenate([[last], times[:-1]])
        steps = times - before
        if steps.min() < -_LARGEST_STEP_BACK:
            raise bf.BidsforgeError(
                "tomcat.clock",
                f"The timestamps go back by {-steps.min():.3g} s in the middle of the task.",
                "The samples cannot be placed in time; check this station's clock.",
            )
        if limit is None and len(times) > 1:
            limit = _longest_step(steps[1:])
        for index in np.flatnonzero(steps > (limit or np.inf)).tolist():
            edges += [(row + index - 1, before[index]), (row + index, times[index])]
        picked = np.arange(0, len(times), max(1, len(times) // _CHECKS_IN_CHUNK))
        checks.append(np.column_stack([row + picked, times[picked]]))
        row, last = row + len(times), times[-1]
    return np.array([*edges, (row - 1, last)]), np.concatenate(checks or [np.empty((0, 2))])


def _longest_step(steps: Array) -> float:
    """Anything longer is a gap. Jitter widens the limit, so that it is not taken for loss."""
    low, median, high = np.quantile(steps, [0.1, 0.5, 0.8], method="lower")
    return float(max(1.5 * median, high + 3 * (high - low)))


def _significant(rate: float, seconds: float) -> float:
    """Without the digits that the timestamps cannot support."""
    rounded = (round(rate, digits) for digits in range(12))
    return next((r for r in rounded if abs(r / rate - 1) * seconds < _TIME_RESOLUTION), rate)
