"""The geometry of the report's small plots, which its template draws as SVG.

Matplotlib would take a tenth of a second and 30 kB for each, and a study has hundreds.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bidsforge.checks.context import number
from bidsforge.checks.signal_quality import Quality
from bidsforge.tables import personal_columns
from bidsforge.tables.participants import ID
from bidsforge.tables.table import Table

WIDTH, HEIGHT = 400, 110
_LANES, _CAPTION, _LEVELS, _CHARTS = 8, 26, 8, 8

Ticks = Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Timeline:
    """A lane is its label, its number of events, and an SVG path with a stroke for each."""

    lanes: Sequence[tuple[str, int, str]]
    ticks: Ticks


@dataclass(frozen=True)
class Spectrum:
    points: str
    x_ticks: Ticks
    y_ticks: Ticks
    unit: str


@dataclass(frozen=True)
class Bars:
    title: str
    bars: Sequence[tuple[str, int]]


def _step(span: float, count: int) -> float:
    rough = span / count
    magnitude: float = 10.0 ** math.floor(math.log10(rough))
    return next(magnitude * factor for factor in (1, 2, 5, 10) if magnitude * factor >= rough)


def ticks(low: float, high: float, length: float, count: int = 6) -> Ticks:
    step = _step(high - low, count)
    values = (n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1))
    return [(round((value - low) / (high - low) * length, 1), f"{value:g}") for value in values]


def _depth(labels: set[str]) -> int:
    """How many parts of labels such as face/left/hit fit the lanes and their captions."""
    for depth in (4, 3, 2):
        cut = {"/".join(label.split("/")[:depth]) for label in labels}
        if len(cut) <= _LANES and max(map(len, cut)) <= _CAPTION:
            return depth
    return 1


def timeline(events: Table, duration: float, redact: Callable[[str], str]) -> Timeline | None:
    timed = [
        (number(row.get("onset")), row.get("trial_type") or row.get("value") or "n/a")
        for row in events.rows
    ]
    inside = [
        (onset, label) for onset, label in timed if onset is not None and 0 <= onset <= duration
    ]
    if not inside:
        return None
    depth = _depth({label for _, label in inside})
    lanes = defaultdict(list)
    for onset, label in inside:
        lanes["/".join(label.split("/")[:depth])].append(round(onset / duration * WIDTH))
    ordered = sorted(lanes.items(), key=lambda lane: -len(lane[1]))
    if len(ordered) > _LANES:
        ordered[_LANES - 1 :] = [("(others)", [x for _, xs in ordered[_LANES - 1 :] for x in xs])]
    drawn = [
        (redact(label), len(xs), "".join(f"M{x} 0v10" for x in sorted(set(xs))))
        for label, xs in ordered
    ]
    return Timeline(drawn, ticks(0, duration, WIDTH))


def spectrum(quality: Quality) -> Spectrum | None:
    power = quality.power[1:151].tolist()
    if len(power) < 3:
        return None
    high = max(power) + 2
    low = max(min(power) - 2, high - 100)
    points = " ".join(
        f"{hertz / len(power) * WIDTH:.0f},{(high - max(value, low)) / (high - low) * HEIGHT:.0f}"
        for hertz, value in enumerate(power, 1)
    )
    y_ticks = [(HEIGHT - y, label) for y, label in ticks(low, high, HEIGHT, 4)]
    return Spectrum(points, ticks(0, len(power), WIDTH), y_ticks, quality.unit)


def demographics(table: Table, redact: Callable[[str], str]) -> list[Bars]:
    """Age as a histogram, and columns with a few levels as counts."""
    first = [column for column in ("age", "sex", "handedness") if column in table.columns]
    charts = []
    for column in dict.fromkeys([*first, *table.columns]):
        cells = [row[column] for row in table.rows]
        levels = Counter(redact(cell or "n/a") for cell in cells)
        if column == ID or personal_columns.could_identify(column, cells) or not any(cells):
            continue
        if column == "age":
            charts.append(Bars("age", _histogram([number(cell) for cell in cells])))
        elif len(levels) <= _LEVELS and (column in first or len(levels) < len(cells)):
            charts.append(Bars(redact(column), sorted(levels.items())))
    return charts[:_CHARTS]


def _histogram(values: Sequence[float | None]) -> list[tuple[str, int]]:
    ages = [value for value in values if value is not None and 0 <= value < 200]
    bins = min(_LEVELS, len(ages))
    width = max(1, int(_step(max(max(ages) - min(ages), 1), bins))) if ages else 1
    counts = Counter(int(age // width) * width for age in ages)
    starts = range(min(counts, default=0), max(counts, default=-1) + 1, width)
    bars = [
        (f"{start}–{start + width - 1}" if width > 1 else str(start), counts[start])
        for start in starts
    ]
    return bars + ([("n/a", len(values) - len(ages))] if len(ages) < len(values) else [])
