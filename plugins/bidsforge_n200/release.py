"""The three sources as one dataset, each with subject labels of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import bidsforge as bf
from bidsforge_n200 import dots, gabor, twoback

COHORTS = {"twoback": twoback.plan, "gabor": gabor.plan, "dots": dots.plan}
_README = """\
The datasets of the N200 latency study

Up to three cohorts, told apart by 'cohort' in participants.tsv, converted by bidsforge: a letter
two-back task, Gabor patch tasks, and a random dot motion task (Boehm et al., 2014). The study by
Pinier and Nunez relates the latency of the N200 to non-decision time in them.

The Gabor EEG was released cleaned and epoched, and is therefore in derivatives/cleaned.
"""


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    yield bf.DatasetInfo({"Name": "N200 latency study"}, _README)
    cohorts: dict[str, str] = {}
    for cohort, plan_cohort in COHORTS.items():
        for item in plan_cohort(request):
            if isinstance(item, bf.Recording) and (subject := item.name.subject):
                cohorts[subject] = cohort
                item = _with_bad_channels(item, request.options["bad_channels"].get(subject, ()))
            yield item
    for subject in sorted(request.options["bad_channels"].keys() - cohorts.keys()):
        message = f"bad_channels names '{subject}', who is not in this source."
        yield bf.Finding.warning("n200.unknown-subject", message, bf.suggest(subject, cohorts))
    rows: list[dict[str, str | None]] = [
        {"participant_id": subject, "cohort": cohort} for subject, cohort in cohorts.items()
    ]
    yield bf.Participants(bf.Table(["participant_id", "cohort"], rows))


def _with_bad_channels(recording: bf.Recording, names: list[str]) -> bf.Recording:
    bad = bf.ChannelEdit(status="bad", status_description="Listed in the study file")
    return replace(recording, channels={**recording.channels, **dict.fromkeys(names, bad)})
