"""Markers, paired by their time and their text."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence

from bidsforge.second_opinion.difference import Difference
from bidsforge.second_opinion.reading import Marker, Reading

Left = tuple[list[Marker], list[Marker]]


def plain(label: str) -> str:
    """A label without what readers differ in and nobody means: outer blanks, and ``5.0``."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", label.strip().strip("/").strip())


def marker_differences(ours: Reading, theirs: Reading) -> Iterator[Difference]:
    """Onsets may differ by a quarter of a sample, and durations by one, which marks a point."""
    sample = 1 / ours.sfreq
    slack = max(min(sample / 4, 1e-3), 2e-6, ours.slack, theirs.slack)
    same, left = _pair((list(ours.markers), list(theirs.markers)), lambda m: plain(m.label), slack)
    relabelled, left = _pair(left, lambda m: None, slack)
    moved, (extra, lost) = _pair(left, lambda m: plain(m.label), math.inf)
    stretched = [
        (a, b)
        for a, b in same
        if a.duration is not None and b.duration is not None
        if abs(a.duration - b.duration) > sample + slack
    ]
    pairs: list[tuple[Marker | None, Marker | None]] = [
        *(pair for pair in relabelled if plain(pair[1].label)),
        *moved,
        *stretched,
        *((marker, None) for marker in extra),
        *((None, marker) for marker in lost),
    ]
    for a, b in sorted(pairs, key=lambda pair: _time(pair[1] or pair[0])):
        yield Difference("markers", "a marker", a, b)


def used_streams(ours: Sequence[Marker], theirs: Sequence[Marker]) -> list[Marker]:
    """The markers of those lists that ours were evidently taken from, where a study chose some."""
    by_stream = defaultdict(list)
    for marker in theirs:
        by_stream[marker.stream].append(marker)
    if set(by_stream) == {0}:
        return list(theirs)
    used, left = [], list(ours)
    for slack in (0.01, 1.0):
        # A list is taken if most of it is still unaccounted for among ours.
        for number, markers in list(by_stream.items()):
            same, (rest, _) = _pair((left, markers), lambda m: plain(m.label), slack)
            if 2 * len(same) >= len(markers):
                used += by_stream.pop(number)
                left = rest
    return used


def _time(marker: Marker | None) -> float:
    return math.inf if marker is None or marker.onset is None else marker.onset


def _pair(
    sides: Left, key: Callable[[Marker], Hashable], slack: float
) -> tuple[list[tuple[Marker, Marker]], Left]:
    """Markers with one key and nearly one onset, in order; and those left on either side."""
    groups: dict[Hashable, Left] = defaultdict(lambda: ([], []))
    for side, markers in enumerate(sides):
        for marker in sorted(markers, key=lambda m: (-_time(m), -(m.duration or 0))):
            groups[key(marker)][side].append(marker)
    pairs: list[tuple[Marker, Marker]] = []
    left: Left = ([], [])
    for ours, theirs in groups.values():
        while ours and theirs and ours[-1].onset is not None:
            ahead = _time(ours[-1]) - _time(theirs[-1])
            if abs(ahead) <= slack:
                pairs.append((ours.pop(), theirs.pop()))
            else:
                left[ahead > 0].append((theirs if ahead > 0 else ours).pop())
        left[0].extend(ours)
        left[1].extend(theirs)
    return pairs, left
