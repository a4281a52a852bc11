"""The geometry of the event-locked average, which the report's template draws as SVG."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsforge.checks.timing.evoked import FEWEST_EVENTS, Evoked
from bidsforge.findings import plural
from bidsforge.report.plots import HEIGHT, WIDTH, Ticks, ticks


@dataclass(frozen=True)
class Average:
    """``lines`` are the points of each channel, and ``band`` the top and height of chance."""

    caption: str
    lines: Sequence[str]
    band: tuple[float, float]
    onset: float
    x_ticks: Ticks
    y_ticks: Ticks


def average(evoked: Evoked) -> Average:
    first, last = evoked.lags[[0, -1]].tolist()
    limit = 1.1 * max(float(np.abs(evoked.averages).max()), 2 * evoked.chance) or 1.0
    xs = (evoked.lags - first) / (last - first) * WIDTH
    lines = [
        " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(xs, ys, strict=True))
        for ys in (1 - evoked.averages / limit) * HEIGHT / 2
    ]
    band = evoked.chance / limit * HEIGHT
    z = f"; z = {evoked.z:.1f}" if evoked.epochs >= FEWEST_EVENTS else ""
    return Average(
        f"Average of {plural(evoked.epochs, 'event')} ({evoked.unit}, over s); grey is chance{z}",
        lines,
        (round((HEIGHT - band) / 2, 1), round(band, 1)),
        round(-first / (last - first) * WIDTH, 1),
        ticks(first, last, WIDTH),
        [(HEIGHT - y, label) for y, label in ticks(-limit, limit, HEIGHT, 4)],
    )
