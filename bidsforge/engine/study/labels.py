"""The labels that are published: ``subjects``, ``pad_subjects``, and labels that look alike."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from bidsforge.findings import BidsforgeError, Finding, listing, suggest
from bidsforge.model import Recording, Request, Site
from bidsforge.names import EMPTY_ROOM, label_key, to_label


def in_site_spelling(request: Request, site: Site) -> Request:
    """Users may spell an id in any way that the site's own tables, or the file names, do."""
    label = site.participants.label or str
    mapping: dict[str, object] = {}
    for old, new in request.options.get("subjects", {}).items():
        key = label(old.removeprefix("sub-"))
        key = key if re.fullmatch("[0-9A-Za-z+]+", key) else to_label(key)
        if mapping.setdefault(key, new) != new:
            with request.blaming("subjects", old):
                raise BidsforgeError(
                    "study.invalid",
                    f"Two keys of 'subjects' are both the label {key}, as BIDS spells it.",
                    "Give the files of one an entry of 'recordings' with a 'subject' of its own.",
                )
    is_new_label = request.subject in [str(new) for new in mapping.values()]
    subject = label(request.subject) if request.subject and not is_new_label else request.subject
    return replace(
        request,
        subject=subject,
        options={**request.options, **({"subjects": mapping} if mapping else {})},
    )


def label_findings(recordings: Sequence[Recording], request: Request) -> Iterator[Finding]:
    """``recordings`` still have the source's labels."""
    names = [r.name for r in recordings if r.name.subject not in (None, EMPTY_ROOM)]
    subjects = sorted({name.subject or "" for name in names})
    yield from _unmapped(subjects, request)
    if request.source.is_dir() and not request.subject:
        yield from _for_nobody(subjects, request)
    mapping = request.options.get("subjects", {})
    # Those whom 'subjects' gives one label are one person on purpose.
    yield from _alike("subject", (str(mapping.get(label, label)) for label in subjects), request)
    yield from _alike("session", (name.session for name in names), request)
    yield from _alike("task", (name.task for name in names), request)
    yield from _alike("acq", (name.entities.get("acq") for name in names), request)
    runs = defaultdict(list)
    for name in names:
        runs[name.subject, name.session, name.task, name.datatype, name.suffix].append(name.run)
    yield from dict.fromkeys(f for found in runs.values() for f in _alike("run", found, request))


def _unmapped(subjects: Sequence[str], request: Request) -> Iterator[Finding]:
    """Where labels are replaced to hide them, one that is missed would be published."""
    mapping = request.options.get("subjects", {})
    known = {*mapping, *map(str, mapping.values())}
    if mapping and (missed := [label for label in subjects if label not in known]):
        message = (
            f"'subjects' gives no new label for {listing(missed)}, which is published as it is."
        )
        yield Finding.warning(
            "study.unmapped-subject", message, "Add it if it could identify someone."
        )


def _for_nobody(subjects: Sequence[str], request: Request) -> Iterator[Finding]:
    published = [request.published(label) for label in subjects]
    days = request.options.get("first_day")
    for key, stated, known in (
        ("subjects", request.options.get("subjects", {}), subjects),
        ("first_day", days if isinstance(days, dict) else {}, published),
    ):
        for label in stated:
            if label not in known and str(stated[label]) not in subjects:
                message = f"'{key}' names {label}, who has no recording."
                yield request.no_effect((key, label), message, suggest(label, known))


def _alike(entity: str, labels: Iterable[str | None], request: Request) -> Iterator[Finding]:
    groups = defaultdict(list)
    for label in sorted(set(filter(None, labels))):
        groups[label_key(label)].append(label)
    for group in (group for group in groups.values() if len(group) > 1):
        are_merged = entity == "subject" and len(set(map(request.published, group))) == 1
        result = f"Padding makes them one {entity}" if are_merged else "They are kept apart"
        yield Finding.warning(
            "plan.similar-labels",
            f"The {entity} labels {listing(group)} differ only in case or leading zeros. {result}.",
            "If they are one, state the label in the study file; if not, rename one.",
        )
