"""The results of all recordings in one table, and the regressions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial

import bidsforge as bf
from bidsforge_n200.pipeline import plots
from bidsforge_n200.pipeline.analysis import COLUMNS, OPTIONS_KEY
from bidsforge_n200.pipeline.regression import Point, Regression, regressions

_LATENCIES = {
    "participant_id": {"Description": "The participant."},
    "recording": {"Description": "The recording; each counts once in a regression."},
    "dataset": {"Description": "Its task, by which the regressions group."},
    **COLUMNS,
    "included": {"Description": "Whether the regressions use this row."},
}
_REGRESSIONS = {
    "datasets": {"Description": "The tasks that are pooled, joined by +."},
    "condition": {"Description": "A pooled task that lacks it takes part with all its trials."},
    "n": {"Description": "The number of recordings."},
    "slope": {"Description": "Of non-decision time on latency, by least squares."},
    "slope_se": {"Description": "The slope's standard error."},
    "intercept": {"Description": "At a latency of 0.", "Units": "ms"},
    "r_squared": {"Description": "The share of variance explained."},
    "p": {"Description": "Two-sided, for a slope of 0; not corrected for the number of fits."},
}


def summarize(derived: bf.Dataset, options: bf.Json) -> Iterator[bf.PlanItem]:
    files = derived.find(suffix="latency", extension=".tsv", datatype="eeg")
    stale = [f for f in files if derived.sidecar(f).get(OPTIONS_KEY) != bf.digest(options)]
    for file in stale:
        message = "This is from a run with other options, and is left out of the group's results."
        fix = "Correct what keeps its recording from being analysed, or delete it."
        yield bf.Finding.warning("n200.stale-result", message, fix, file.path)
    rows = list(_rows(derived, [file for file in files if file not in stale], options))
    if not rows:
        return
    yield bf.Recording(bf.TsvFile(list(_LATENCIES), rows), _name("group", "latency"), _LATENCIES)
    for pattern in options["exclude"]:
        if not any(_matches(row, pattern) for row in rows):
            message = f"'{pattern}' in 'exclude' matches nothing."
            fix = "It is matched against recording:condition, as in desc-group_latency.tsv."
            yield bf.Finding.warning("n200.unmatched-exclusion", message, fix)
    points = [
        Point(r["dataset"], r["condition"], float(r["latency"]), float(r["non_decision_time"]))
        for r in rows
        if r["included"]
    ]
    fits = list(regressions(points))
    if not fits:
        message = "No group has three recordings with a latency and a non-decision time."
        yield bf.Finding.info("n200.no-regression", message, "The table of regressions is empty.")
    yield from _regressions(fits, rows[0]["template"])


def _rows(derived: bf.Dataset, files: Sequence[bf.DataFile], options: bf.Json) -> Iterator[bf.Json]:
    lowest, highest = options.get("latency_range", (-math.inf, math.inf))
    for file in files:
        recording = file.name.replace(desc=None, suffix="").stem
        place = {"participant_id": f"sub-{file.name.subject}", "recording": recording}
        for result in derived.table(file).rows:
            row = {**place, "dataset": file.name.task, **result}
            is_inside = row["latency"] and lowest <= float(row["latency"]) <= highest
            is_excluded = any(_matches(row, pattern) for pattern in options["exclude"])
            yield {
                **row,
                "included": bool(is_inside and row["non_decision_time"] and not is_excluded),
            }


def _matches(row: bf.Json, pattern: str) -> bool:
    names = (row["participant_id"], row["recording"])
    return any(fnmatchcase(text, pattern) for n in names for text in (n, f"{n}:{row['condition']}"))


def _regressions(fits: Sequence[Regression], origin: str) -> Iterator[bf.Recording]:
    rows: list[bf.Json] = [
        {"datasets": "+".join(fit.datasets), "condition": fit.condition, "n": len(fit.points)}
        | {key: float(f"{getattr(fit, key):.6g}") for key in list(_REGRESSIONS)[3:]}
        for fit in fits
    ]
    table = bf.TsvFile(list(_REGRESSIONS), rows)
    yield bf.Recording(table, _name("group", "regression"), {**_REGRESSIONS, "Template": origin})
    for label, is_pooled in (("separate", False), ("pooled", True)):
        if own := [fit for fit in fits if (len(fit.datasets) > 1) == is_pooled]:
            across = min(plots.PANELS_ACROSS, len(own))
            size = (max(5, 3 * across), 0.4 + 2.5 * math.ceil(len(own) / across))
            figure = bf.Figure(label, partial(plots.draw_regressions, own, origin), size=size)
            yield bf.Recording(bf.PngFile(figure), _name(label, "regression"))


def _name(desc: str, suffix: str) -> bf.BidsName:
    return bf.BidsName(entities={"desc": desc}, suffix=suffix)
