"""An eye tracker's clock against a recording's, from the codes that both were sent.

Unlike flashes, codes say which is which. So a file of three trials can be placed, where
``bidsforge.align``, which has only times to go by, would need many more.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf

Code = tuple[float, int]
Times = NDArray[np.float64]

STIMULI = range(1, 81)
#: A little over a frame at 60 Hz, by which a flash can be late.
TOLERANCE = 0.02
MAX_DRIFT = 2e-3
#: Over fewer seconds than this, the messages' jitter would pass for drift.
_DRIFT_SPAN = 10.0
_MINIBLOCKS = range(161, 201)
#: The tracker is sent a miniblock's code two frames after the parallel port.
_MINIBLOCK_LAG = 2 / 60
_LEAST_CODES, _LEAST_SHARE = 3, 0.7
_CANDIDATES = 6


@dataclass(frozen=True)
class Fit:
    """A tracker time ``t`` is ``offset + scale * t`` on the recording's clock.

    ``tracker`` and ``recorded`` are the matched codes' times on the two clocks.
    """

    offset: float
    scale: float
    tracker: Times
    recorded: Times

    def __len__(self) -> int:
        return len(self.tracker)

    def place(self, times: Times) -> Times:
        return self.offset + self.scale * times

    @property
    def has_drift(self) -> bool:
        return bool(np.ptp(self.tracker) >= _DRIFT_SPAN)

    @property
    def worst_residual(self) -> float:
        return float(np.abs(self.recorded - self.place(self.tracker)).max())


def fit_clock(tracker: Sequence[Code], recorded: Sequence[Code], *, is_cut_short: bool) -> Fit:
    """The one line that explains the shared codes, or a refusal.

    Where there are stimuli, only they count: the other codes are sent frames after their event,
    and repeat. ``is_cut_short`` says that the operator broke this file off.
    """
    ours, theirs = (
        np.array(sorted({code for code in codes if code[1] in STIMULI})).reshape(-1, 2)
        for codes in (tracker, recorded)
    )
    if not (len(ours) or len(theirs)):
        return _fit_rest(tracker, recorded)
    lines = [line for line in _lines(ours, theirs) if len(line) >= _LEAST_CODES]
    if is_cut_short:
        lines = [line for line in lines if not _goes_on(line, theirs[:, 0])]
    if not lines:
        raise _refusal(f"its {len(ours)} stimuli fit nowhere among the recording's {len(theirs)}")
    best, *rivals = sorted(lines, key=len, reverse=True)
    for rival in rivals:
        if _explains_more(rival, best) >= _LEAST_CODES:
            raise _refusal("its codes fit in stretches with different offsets, as after a pause")
        if len(rival) > len(best) - _LEAST_CODES:
            raise _refusal("its codes fit about equally well in two places")
    shared = _in_overlap(best.place(ours[:, 0]), theirs[:, 0])
    if len(best) < _LEAST_SHARE * shared:
        raise _refusal(f"at best {len(best)} of {shared} codes fit")
    return best


def _fit_rest(tracker: Sequence[Code], recorded: Sequence[Code]) -> Fit:
    """Rest has a miniblock's code and a 96. The 96 gives the offset, and the other confirms it."""
    ours, theirs = _sent_once(tracker), _sent_once(recorded)
    shared = sorted(ours.keys() & theirs.keys())
    prompt = [code for code in shared if code not in _MINIBLOCKS]
    if len(shared) < 2 or not prompt:
        raise _refusal("the two have no stimuli, and share too few other codes")
    line = _line(*(np.array([times[code] for code in prompt]) for times in (ours, theirs)))
    for code in shared:
        error = abs(line.offset + line.scale * ours[code] - theirs[code])
        if error > TOLERANCE + _MINIBLOCK_LAG * (code in _MINIBLOCKS):
            raise _refusal("the intervals between its codes are not the recording's")
    return line


def _sent_once(codes: Sequence[Code]) -> dict[int, float]:
    counts = Counter(code for _, code in codes)
    return {code: time for time, code in codes if code and counts[code] == 1}


def _refusal(cause: str) -> bf.BidsforgeError:
    return bf.BidsforgeError(
        "eye.unplaced",
        f"It cannot be put on the recording's clock: {cause}.",
        "Check that it belongs to this run.",
    )


def _lines(ours: Times, theirs: Times) -> Iterator[Fit]:
    """Each pair of equal codes votes for an offset; a line grows from where most votes fall."""
    left, right = np.nonzero(ours[:, 1, None] == theirs[None, :, 1])
    tracker, recorded = ours[left, 0], theirs[right, 0]
    for _ in range(_CANDIDATES):
        if not len(tracker):
            return
        offsets = np.sort(recorded - tracker)
        votes = np.searchsorted(offsets, offsets + TOLERANCE) - np.arange(len(offsets))
        lowest = offsets[votes.argmax()]
        seed = (recorded - tracker >= lowest) & (recorded - tracker < lowest + TOLERANCE)
        fits = _grown(seed, tracker, recorded)
        yield _line(tracker[fits], recorded[fits])
        tracker, recorded = tracker[~fits], recorded[~fits]


def _grown(fits: NDArray[np.bool_], tracker: Times, recorded: Times) -> NDArray[np.bool_]:
    for _ in range(20):
        near = np.abs(recorded - _line(tracker[fits], recorded[fits]).place(tracker)) <= TOLERANCE
        if not near.any() or np.array_equal(near, fits):
            break
        fits = near
    return fits


def _line(tracker: Times, recorded: Times) -> Fit:
    scale = 1.0
    if np.ptp(tracker) >= _DRIFT_SPAN:
        # Medians, here and in the offset, so that a flash that came a frame late has no pull.
        first, second = np.triu_indices(len(tracker), 1)
        steps = tracker[second] - tracker[first]
        apart = np.abs(steps) >= np.ptp(tracker) / 4
        slope = np.median((recorded[second] - recorded[first])[apart] / steps[apart])
        scale = float(np.clip(slope, 1 - MAX_DRIFT, 1 + MAX_DRIFT))
    return Fit(float(np.median(recorded - scale * tracker)), scale, tracker, recorded)


def _goes_on(line: Fit, recorded: Times) -> bool:
    """A replay has the same stimuli and timing as the broken-off attempt, but does not stop."""
    last = line.recorded.max()
    later = recorded[recorded > last]
    return bool(later.size and later[0] - last < 1.8 * np.median(np.diff(recorded)))


def _explains_more(rival: Fit, best: Fit) -> int:
    """The rival's pairs of which the best line uses neither code; a replay's reuse one."""
    fresh = ~np.isin(rival.tracker, best.tracker) & ~np.isin(rival.recorded, best.recorded)
    return int(fresh.sum())


def _in_overlap(first: Times, second: Times) -> int:
    """How many codes could match: either side may begin late, end early, or lack some."""
    start, end = max(first[0], second[0]) - TOLERANCE, min(first[-1], second[-1]) + TOLERANCE
    return min(int(((times >= start) & (times <= end)).sum()) for times in (first, second))
