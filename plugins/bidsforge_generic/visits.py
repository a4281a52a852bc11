"""From each visit's image files to recordings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.settings import Settings

#: Each file, with the labels in its path, and the sidecar of its entry of ``recordings``.
Files = Mapping[Path, bf.Json]


def plan_visits(
    visits: Mapping[tuple[str | None, str | None], Files],
    task: str | None,
    request: bf.Request,
    settings_for: Callable[[bf.Json], Settings],
) -> Iterator[bf.PlanItem]:
    """``visits`` are keyed by subject and session. ``task`` is for runs that state none."""
    settings = {key: settings_for({"subject": key[0], "session": key[1]}) for key in visits}
    people = _by_person(visits, request)
    # Reading headers is most of the planning, so other people's are left unread.
    chosen = [request.subject] if request.subject in people else list(people)
    seen: list[bf.Scan] = []
    for subject in filter(None, chosen):
        found = {session: bf.find_scans(files) for session, files in people[subject].items()}
        own = [scan for scans, _ in found.values() for scan in scans]
        seen += own
        is_vouched = any(settings[subject, session].values.get("same_person") for session in found)
        try:
            bf.require_one_person(() if is_vouched else own, subject)
        except bf.BidsforgeError as error:
            yield error.finding
            continue
        for session, (scans, findings) in found.items():
            options = settings[subject, session].values
            name = bf.BidsName(subject, session, task)
            rules = _rules(settings[subject, session])
            defaced, deface = (options.get(key, False) for key in ("defaced", "deface"))
            visit = bf.ImageSession(name, rules, defaced, request.task, deface=deface)
            files = people[subject][session]
            labelled = [_labelled(s, files.get(s.path, {}), options) for s in scans]
            yield from visit.plan(labelled)
            yield from findings
    if seen and len(chosen) == len(people):
        place = request.study_file or request.source
        unused = bf.unused_rules(_rules(Settings(request)), seen)
        yield from (finding.at(place) for finding in unused)


def _rules(settings: Settings) -> list[bf.SeriesRule]:
    """The first rule that fits applies, so an exception's come before the study's."""
    stated = (layer.values.get("series", ()) for layer in reversed(settings.layers))
    return [bf.SeriesRule.of(entry) for entries in stated for entry in entries]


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
