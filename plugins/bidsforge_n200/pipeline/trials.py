"""Which events of a recording are trials, with their conditions and response times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import bidsforge as bf
from bidsforge_n200.pipeline.regression import ALL

_LONGEST_RESPONSE = 60


@dataclass(frozen=True)
class Trial:
    number: int
    onset: float
    condition: str | None
    response_time: float | None

    @property
    def conditions(self) -> list[str]:
        return [ALL, self.condition] if self.condition not in (None, ALL) else [ALL]


def choose_trials(
    run: bf.Run, options: bf.Json, findings: list[bf.Finding]
) -> tuple[list[Trial], list[bf.Span]]:
    """The trials in order of time, and the samples of their epochs."""
    wanted = options["events"] or _answered(run, findings)
    table = run.stimuli(wanted)
    column = options["condition"]
    if column != "condition":  # The default may be absent; a column that was asked for may not.
        column = table.require(column)
    times = _response_times(table, findings)
    rows = zip(table.rows, table.numbers("onset"), times, strict=True)
    found = [
        Trial(number, onset, row.get(column), time)
        for number, (row, onset, time) in enumerate(rows, 1)
        if onset is not None
    ]
    found.sort(key=lambda trial: trial.onset)
    findings += run.assumptions(table, wanted)
    spans = run.fitting([trial.onset for trial in found], *options["epoch"])
    message = (
        f"{len(spans)} of {bf.plural(len(table.rows), 'event')} are analysed; the others have "
        "no onset, or an epoch that crosses an end, a gap or a bad span."
    )
    fix = "The options 'events' and 'epoch' decide this."
    if not spans:
        raise bf.BidsforgeError("analysis.no-trials", message, fix)
    if len(spans) < len(table.rows):
        findings.append(bf.Finding.warning("analysis.trials-left-out", message, fix))
    return [found[place] for place in spans], list(spans.values())


def _answered(run: bf.Run, findings: list[bf.Finding]) -> bf.Json:
    """Where no ``event_type`` tells, the kinds of event that are ever answered are stimuli."""
    rows = run.stimuli({}).rows
    if any(row.get("event_type") == "stimulus" for row in rows):
        return {}
    kinds = {row.get("trial_type") for row in rows if row.get("response_time")}
    if None in kinds or not kinds or kinds >= {row.get("trial_type") for row in rows}:
        return {}
    names = sorted(filter(None, kinds))
    message = f"Taken as stimuli, since they have response times: {bf.listing(names)}."
    fix = "Choose with --set 'events.trial_type=[A, B]'."
    findings.append(bf.Finding.warning("analysis.events-assumed", message, fix))
    return {"trial_type": names}


def _response_times(table: bf.Table, findings: list[bf.Finding]) -> list[float | None]:
    """Logs often have milliseconds, or 0 or -1 for no response, which would be the percentile."""
    times = table.numbers("response_time")
    known = [time for time in times if time is not None]
    if known and np.median(known) > _LONGEST_RESPONSE:
        message = f"The median response_time is {np.median(known):g}, so it is not in seconds."
        fix = "Give it in seconds, as BIDS does."
        raise bf.BidsforgeError("n200.response-times", message, fix, table.path)
    if early := sum(time <= 0 for time in known):
        message = f"The response_time is 0 or less in {bf.plural(early, 'trial')}."
        fix = "Those count as unanswered: in the ERP, but not in the non-decision time."
        findings.append(bf.Finding.warning("n200.response-times", message, fix, table.path))
    return [time if time and time > 0 else None for time in times]
