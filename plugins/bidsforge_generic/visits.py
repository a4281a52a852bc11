"""From each visit's image files to recordings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import bidsforge as bf

#: Each file, with the labels in its path, and the sidecar of its entry of ``recordings``.
Files = Mapping[Path, bf.Json]


def plan_visits(
    visits: Mapping[tuple[str | None, str | None], Files], task: str | None, request: bf.Request
) -> Iterator[bf.PlanItem]:
    """``visits`` are keyed by subject and session. ``task`` is for runs that state none."""
    options = request.options
    rules = [bf.SeriesRule.of(entry) for entry in options.get("series", ())]
    people = _by_person(visits, request)
    # Reading headers is most of the planning, so other people's are left unread.
    chosen = [request.subject] if request.subject in people else list(people)
    seen: list[bf.Scan] = []
    for subject in filter(None, chosen):
        found = {session: bf.find_scans(files) for session, files in people[subject].items()}
        own = [scan for scans, _ in found.values() for scan in scans]
        seen += own
        try:
            bf.require_one_person(() if options.get("same_person") else own, subject)
        except bf.BidsforgeError as error:
            yield error.finding
            continue
        name = bf.BidsName(subject, task=task)
        visit = bf.ImageSession(name, rules, options.get("defaced", False), request.task)
        for session, (scans, findings) in found.items():
            labelled = [_labelled(s, people[subject][session][s.path], options) for s in scans]
            yield from replace(visit, name=name.replace(session=session)).plan(labelled)
            yield from findings
    if seen and len(chosen) == len(people):
        place = request.study_file or request.source
        yield from (finding.at(place) for finding in bf.unused_rules(rules, seen))


def _labelled(scan: bf.Scan, labels: bf.Json, options: bf.Json) -> bf.Scan:
    """In a study that has ``recordings``, the top-level sidecar is about those."""
    general = {} if "recordings" in options else options.get("sidecar", {})
    return replace(scan.labelled(labels), sidecar=labels.get("sidecar", general))


def _by_person(
    visits: Mapping[tuple[str | None, str | None], Files], request: bf.Request
) -> dict[str, dict[str | None, Files]]:
    people: dict[str, dict[str | None, Files]] = defaultdict(dict)
    for (subject, session), files in visits.items():
        if subject is None:
            message = "Nothing says whose images these are."
            fix = "Pass --subject, or put {subject} in a pattern under 'images' in a study file."
            raise bf.BidsforgeError("image.unlabelled", message, fix, request.source)
        people[subject][session] = files
    return people
