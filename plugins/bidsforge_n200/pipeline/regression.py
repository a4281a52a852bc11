"""Non-decision time, and its regression on N200 latency."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

#: The condition of a result that covers all trials of its recording.
ALL = "all"
_FEWEST = 3


def non_decision_time(times: Iterable[float | None], percentile: float = 10) -> float | None:
    """Errors count, missing responses do not, and nothing is trimmed."""
    known = [time for time in times if time is not None]
    return float(np.percentile(known, percentile)) if known else None


@dataclass(frozen=True)
class Point:
    """One recording in one condition. Both times are in ms."""

    dataset: str
    condition: str
    latency: float
    non_decision_time: float


@dataclass(frozen=True)
class Regression:
    datasets: Sequence[str]
    condition: str
    points: Sequence[Point]
    slope: float
    slope_se: float
    intercept: float
    r_squared: float
    p: float

    @property
    def title(self) -> str:
        return f"{' + '.join(self.datasets)}: {self.condition}"


def regressions(points: Sequence[Point]) -> Iterator[Regression]:
    """For each dataset, each pair of them and all together: overall, and in each condition.

    In a pool, a dataset that lacks the condition takes part with its overall results.
    """
    names = sorted({point.dataset for point in points})
    sizes = sorted({1, 2, len(names)} - {0})
    for datasets in (chosen for size in sizes for chosen in combinations(names, size)):
        own = [point for point in points if point.dataset in datasets]
        for condition in sorted({p.condition for p in own}, key=lambda c: (c != ALL, c)):
            having = {point.dataset for point in own if point.condition == condition}
            group = [p for p in own if p.condition == (condition if p.dataset in having else ALL)]
            is_whole = {point.dataset for point in group} == set(datasets)
            if is_whole and len(group) >= _FEWEST and len({p.latency for p in group}) > 1:
                yield _fit(datasets, condition, group)


def _fit(datasets: Sequence[str], condition: str, points: Sequence[Point]) -> Regression:
    from scipy.stats import linregress

    fit = linregress([p.latency for p in points], [p.non_decision_time for p in points])
    values = (fit.slope, fit.stderr, fit.intercept, fit.rvalue**2, fit.pvalue)
    return Regression(datasets, condition, points, *map(float, values))
