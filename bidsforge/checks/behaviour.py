"""QC metrics from events: signal detection, and trials in each cell of a design."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from statistics import NormalDist

from bidsforge.engine.dataset import Dataset
from bidsforge.formats.tables import Row, column_key
from bidsforge.hookspecs import hookimpl
from bidsforge.model import Cell

_OUTCOMES = {
    **dict.fromkeys(("hit", "hits"), "hit"),
    **dict.fromkeys(("miss", "misses"), "miss"),
    **dict.fromkeys(("fa", "falsealarm"), "false alarm"),
    **dict.fromkeys(("cr", "corrrej", "correctreject", "correctrejection"), "correct rejection"),
}


def detection_metrics(
    hits: int, misses: int, false_alarms: int, correct_rejections: int
) -> dict[str, Cell]:
    """Rates and d′. For d′, a rate of 0 or 1 is moved inwards by half a trial."""
    signal, noise = hits + misses, false_alarms + correct_rejections

    def z(count: int, total: int) -> float:
        return NormalDist().inv_cdf(min(max(count, 0.5), total - 0.5) / total)

    return {
        "hit_rate": hits / signal if signal else None,
        "false_alarm_rate": false_alarms / noise if noise else None,
        "d_prime": z(hits, signal) - z(false_alarms, noise) if signal and noise else None,
    }


def fewest_trials(trials: Iterable[Row], design: Mapping[str, Sequence[object]]) -> int | None:
    """The trials in the emptiest cell of ``design`` (levels by column); None if no row has any."""
    counts = Counter(tuple(trial.get(column) for column in design) for trial in trials)
    cells = [counts[tuple(map(str, cell))] for cell in product(*design.values())]
    return min(cells) if any(cells) else None


@hookimpl
def bidsforge_metrics(dataset: Dataset, subject: str) -> dict[str, Cell]:
    """For any dataset in which exactly one events column names hits and their kin."""
    rows = [row for table in dataset.events(subject=subject) for row in table.rows]
    metrics: dict[str, Cell] = {}
    cells = Counter(
        pair for row in rows for pair in row.items() if pair[1] and pair[1][0].isalpha()
    )
    outcomes: dict[str, Counter[str]] = {}
    for (column, cell), count in cells.items():
        if outcome := _OUTCOMES.get(column_key(cell or "")):
            outcomes.setdefault(column, Counter())[outcome] += count
    outcomes.pop("value", None)
    if len(outcomes) == 1:
        (counts,) = outcomes.values()
        metrics |= detection_metrics(*(counts[name] for name in dict.fromkeys(_OUTCOMES.values())))
    if design := dataset.criteria.get("x-design"):
        metrics["min_trials_per_cell"] = fewest_trials(rows, design)
    return metrics
