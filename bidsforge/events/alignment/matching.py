"""Which pulse belongs to which row, once the two clocks are known.

Being near is not enough: a stray pulse can land where a missing one should be. So a pulse must
be as close as this log's pulses usually are, or late or early by a slip that chance cannot explain.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bidsforge.events.alignment.edges import Floats
from bidsforge.events.alignment.stretches import Indexes, nearest, scatter

_FRAME = 1 / 60
_FRAME_SLIPS = (_FRAME, -_FRAME, 2 * _FRAME, -2 * _FRAME, 3 * _FRAME, _FRAME / 2)
_LEAST_SCATTER = 1e-6
_DEVIATIONS = 4.0
# A pulse this close is as good as the true one, wherever stray ones are too rare to matter.
_HARMLESS = 0.004
_CHANCE = 1e-4
# To be a little off, or off by one frame, is so usual that it needs no proof where strays are rare.
_CHANCE_OF_USUAL = 2e-3
#: How much likelier than any other a pairing must be.
_ODDS = 200.0


def match(predicted: Floats, pulses: Floats, tolerance: float) -> Indexes:
    """For each predicted time the index of its pulse, or -1."""
    around = nearest(pulses, predicted)[:, None] + np.arange(-2, 3)
    candidates = around.clip(0, len(pulses) - 1)
    residuals = np.where(around == candidates, pulses[candidates] - predicted[:, None], np.inf)
    residuals[np.abs(residuals) > tolerance] = np.inf
    likelihood = np.zeros(residuals.shape)
    for centre, reach, count in _modes(residuals[:, 2], predicted, pulses, tolerance):
        distance = np.abs(residuals - centre) / reach
        density = count / reach * np.exp(-((_DEVIATIONS * distance) ** 2) / 2)
        likelihood += np.where(distance <= 1, density, 0)
    rows, choice = np.arange(len(predicted)), likelihood.argmax(axis=1)
    best, chosen = likelihood[rows, choice], candidates[rows, choice]
    claims = np.bincount(candidates.ravel(), likelihood.ravel(), len(pulses))
    others = likelihood.sum(axis=1) + claims[chosen] - 2 * best
    return np.where(best > _ODDS * np.maximum(others, 0), chosen, -1)


def _modes(
    closest: Floats, predicted: Floats, pulses: Floats, tolerance: float
) -> Iterator[tuple[float, float, int]]:
    """The centre, half-width and size of each group of residuals that is to be believed."""
    residuals = closest[np.isfinite(closest)]
    reach = _DEVIATIONS * max(scatter(residuals), _LEAST_SCATTER)
    yield 0.0, reach, len(residuals)
    outliers = residuals[np.abs(residuals) > reach]
    density = _stray_density(np.isfinite(closest), predicted, pulses)
    slip_reach = max(reach, _HARMLESS / 2)
    windows = [(0.0, max(_HARMLESS, 1.5 * reach), 1), *((s, slip_reach, 1) for s in _FRAME_SLIPS)]
    # Screens of other rates slip by other amounts, which show by recurring exactly.
    windows += [(centre, reach, 5) for centre in _crowded(outliers, reach)]
    for centre, width, fewest in windows:
        within = np.abs(outliers - centre) <= width
        count, expected = int(within.sum()), 2 * width * density
        is_usual = abs(centre) in (0, _FRAME) and expected < _CHANCE_OF_USUAL
        if count >= fewest and (is_usual or _poisson_tail(count, expected) < _CHANCE):
            yield centre, width, count
            outliers = outliers[~within]


def _stray_density(is_met: NDArray[np.bool_], predicted: Floats, pulses: Floats) -> float:
    """The strays expected in each second of residual, over all the rows that lack a pulse."""
    first, last = predicted[is_met][[0, -1]]
    missing = int((~is_met & (predicted > first) & (predicted < last)).sum())
    strays = int(((pulses > first) & (pulses < last)).sum()) - (int(is_met.sum()) - 2)
    return missing * max(0, strays) / float(last - first)


def _crowded(outliers: Floats, reach: float) -> list[float]:
    """The place where most of the outliers lie, if there is one."""
    if not outliers.size:
        return []
    centre = float(np.median(outliers))
    return [centre] if np.mean(np.abs(outliers - centre) <= reach / 2) > 0.6 else []


def _poisson_tail(count: int, expected: float) -> float:
    """An upper bound on the probability of at least ``count``."""
    if not expected:
        return 0.0
    return math.exp(min(0.0, count * math.log(expected) - math.lgamma(count + 1)))
