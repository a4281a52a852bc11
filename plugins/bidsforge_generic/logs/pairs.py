"""What the three ways of matching rows to markers take and give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Indexes = NDArray[np.intp]
Floats = NDArray[np.float64]
CHECK = "Check that it is this recording's log"


@dataclass(frozen=True)
class Side:
    """The log's entries, or the markers, in order. Equal codes have the same number."""

    times: Floats
    codes: Indexes

    def __len__(self) -> int:
        return len(self.codes)

    def only(self, places: Indexes) -> Side:
        return Side(self.times[places], self.codes[places])


@dataclass(frozen=True)
class Pairs:
    """For each marker its entry of the log, or -1. ``doubt`` says why nothing vouches for them."""

    entries: Indexes
    method: str
    doubt: str = ""


def at_either_end(intervals: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The markers that begin or end one of these intervals between them."""
    return np.asarray(np.append(intervals, False) | np.append(False, intervals))


def keeps_rhythm(onsets: Floats) -> bool:
    if len(onsets) < 9:
        return False
    quick, slow = np.quantile(np.diff(onsets), [0.2, 0.75])
    return bool(slow < 1.5 * quick)


def out_of_rhythm(onsets: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The markers that may be stray, and the gaps before, between and after them in which one
    may be lost. Only markers that otherwise keep a beat have any.
    """
    intervals = np.diff(onsets)
    is_extra, is_gap = np.zeros(len(onsets), bool), np.zeros(len(onsets) + 1, bool)
    if keeps_rhythm(onsets):
        quick = np.quantile(intervals, 0.2)
        is_short = intervals < 0.75 * quick
        is_extra = at_either_end(is_short)
        is_gap[1:-1] = intervals > 1.55 * quick
        # A stray marker splits the gap that it falls into.
        is_gap[2:-1] |= is_extra[1:-1] & (intervals[1:] + intervals[:-1] > 1.55 * quick)
    return is_extra, is_gap
