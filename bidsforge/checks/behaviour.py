"""QC metrics from events: signal detection, and trials in each cell of a design."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from statistics import NormalDist

from bidsforge.engine.dataset import Dataset
from bidsforge.hookspecs import hookimpl
from bidsforge.model import Cell
from bidsforge.tables.table import Row, column_key

_KINDS = ("hit", "miss", "falsealarm", "correctrejection")
_OUTCOMES = {
    **dict.fromkeys(("hits", "truepositive"), "hit"),
    **dict.fromkeys(("misses", "missed", "falsenegative"), "miss"),
    **dict.fromkeys(("fa", "falsepositive"), "falsealarm"),
    **dict.fromkeys(("cr", "corrrej", "correctreject", "truenegative"), "correctrejection"),
}
_OUTCOME_LIKE = re.compile("hit|miss|false|alarm|reject|omission|correct|wrong|error")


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
    columns: dict[str, Counter[str]] = defaultdict(Counter)
    for (column, cell), count in Counter(pair for row in rows for pair in row.items()).items():
        if cell and cell[0].isalpha() and column != "value":
            columns[column][_OUTCOMES.get(key := column_key(cell), key)] += count
    judged = [name for name, counts in columns.items() if counts.keys() & set(_KINDS)]
    if len(judged) == 1:
        counts = columns[judged[0]]
        others = counts.keys() - {*_KINDS, "na"}
        # An outcome under a name that is not known here would drop out of a rate unseen.
        is_clear = not (
            others if judged != ["trial_type"] else any(map(_OUTCOME_LIKE.search, others))
        )
        metrics |= detection_metrics(*(counts[kind] * is_clear for kind in _KINDS))
    if design := dataset.criteria.get("x-design"):
        metrics["min_trials_per_cell"] = fewest_trials(rows, design)
    return metrics
