"""Electrode and optode positions, as far as both readers know the axes and the unit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from bidsforge.findings import listing
from bidsforge.second_opinion.difference import Difference
from bidsforge.second_opinion.reading import Numbers, Positions

#: How far two positions may lie apart, as a part of the distance across all of them.
_SLACK = 2e-3


def position_differences(ours: Positions, theirs: Positions) -> Iterator[Difference]:
    """Unknown axes are fitted by turning, never by mirroring, and an unknown unit by scaling."""
    for name, point in theirs.points.items():
        if name not in ours.points:
            yield Difference("positions", f"the position of {name}", None, _text(point))
    names = [name for name in theirs.points if name in ours.points]
    if not names:
        return
    a, b = (np.array([side.points[name] for name in names], float) for side in (ours, theirs))
    a, b = a * (ours.metres or 1), b * (theirs.metres or 1)
    is_free = not (ours.axes and theirs.axes)
    fitted, centre = (a - a.mean(0), b.mean(0)) if is_free else (a, np.zeros(3))
    if is_free:
        fitted = fitted @ _turn(fitted, b - centre)
    if not (ours.metres and theirs.metres) and fitted.any():
        fitted = fitted * np.linalg.norm(b - centre) / np.linalg.norm(fitted)
    distances = np.linalg.norm(fitted + centre - b, axis=1)
    limit = _SLACK * max(np.linalg.norm(np.ptp(b, axis=0)), np.abs(b).max())
    for row in np.argsort(-distances)[: np.count_nonzero(distances > limit)]:
        yield Difference("positions", f"the position of {names[row]}", _text(a[row]), _text(b[row]))


def _text(point: Iterable[float]) -> str:
    return f"({listing(f'{x:.4g}' for x in point)})"


def _turn(points: Numbers, target: Numbers) -> Numbers:
    left, _, right = np.linalg.svd(points.T @ target)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return np.asarray(left @ right)
