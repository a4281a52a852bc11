"""Behavioural QC metrics, from a converted dataset or from the consortium's own BIDS release."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping

import bidsforge as bf
from bidsforge_cogitate import trials as design
from bidsforge_cogitate import vocabulary

Row = dict[str, str | None]

_CELLS = {"category": design.CATEGORIES, "task_relevance": (design.NON_TARGET, design.IRRELEVANT)}
# The fMRI release has words of its own.
_FMRI = {
    **dict(zip(("face", "object", "letter", "falseFont"), design.CATEGORIES, strict=True)),
    **dict(zip(("target", "relevant", "irrelevant"), design.RELEVANCES, strict=True)),
    **dict(zip(("hit", "miss", "falseAlarm", "correctRejection"), design.OUTCOMES, strict=True)),
}


def behaviour_metrics(dataset: bf.Dataset, subject: str) -> dict[str, bf.Cell]:
    """Over all of a subject's runs. Miniblocks that only a log holds count for the rates."""
    rows = (row for table in dataset.events(subject=subject) for row in table.rows)
    trials = [trial for row in rows if (trial := _trial(row))]
    if any("miniblock" not in trial for trial in trials):
        return performance(trials)
    recorded = {trial["miniblock"] for trial in trials}
    logs = dataset.find(subject=subject, suffix="beh", extension=".tsv")
    logged = (row for file in logs for row in dataset.table(file).rows)
    rates = performance([*trials, *(row for row in logged if row.get("miniBlock") not in recorded)])
    if not trials:
        return {**rates, "min_trials_per_cell": None}
    timed = [trial for trial in trials if trial.get("onset", "") is not None]
    # A fitted onset is the log's word alone, however well the other trials fit.
    measured = [trial for trial in timed if trial.get("onset_source") in (None, "pulse")]
    return {
        **rates,
        "min_trials_per_cell": bf.fewest_trials(timed, _CELLS),
        "measured_onset_fraction": len(measured) / len(trials),
    }


def performance(trials: Iterable[Row]) -> dict[str, bf.Cell]:
    """False alarms are a share of all non-targets, relevant or not."""
    listed = list(trials)
    counts = Counter(trial.get("response") for trial in listed)
    return {
        **bf.detection_metrics(*(counts[outcome] for outcome in design.OUTCOMES)),
        "min_trials_per_cell": bf.fewest_trials(listed, _CELLS),
    }


def _trial(row: Mapping[str, str | None]) -> Row | None:
    """A stimulus's row in the shared vocabulary, whichever of three it was written in."""
    if "event_type" in row:
        return dict(row) if row["event_type"] == vocabulary.ONSET else None
    parts = (row.get("trial_type") or "").split("/")
    if len(parts) == len(vocabulary.PARTS) and parts[0] == vocabulary.ONSET:
        cells: Row = dict(zip(vocabulary.PARTS, parts, strict=True))
        return {**row, **cells, "miniblock": parts[2].removeprefix("miniblock_")}
    if "stimulus_id" in row and (category := _FMRI.get(parts[0])):
        others = {name: _FMRI.get(row.get(name) or "") for name in ("task_relevance", "response")}
        return {"category": category, **others}
    return None
