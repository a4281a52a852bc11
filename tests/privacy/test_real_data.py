"""On real recordings and logs, cleaning changes nothing that is not an identifier."""

import re

import bidsforge as bf
from bidsforge.modalities.cleaning import cleaned_rows

# Written apart from the cleaner: a date, a path through a user's folder, or a Unix time.
IDENTIFYING = re.compile(
    r"(19|20)\d\d[-_/](\d\d?|[A-Z][a-z]{2})[-_/]\d|\d\d?[-/.]\d\d?[-/.](19|20)\d\d"
    r"|[A-Z][a-z]{2} +\d\d? [\d:]{8} 20\d\d|[\\/](Users|home)[\\/]|^1\d{9}"
)


def changes(rows, privacy):
    pairs = zip(rows, cleaned_rows(rows, privacy), strict=True)
    return {str(v) for old, new in pairs for k, v in old.items() if str(v) != str(new[k])}


def test_recordings_keep_their_labels_channels_and_numbers(corpus):
    harmed, checked = {}, 0
    for path in sorted(corpus.rglob("*")):
        if "published" in path.parts or not bf.format_of(path):
            continue
        try:
            content = bf.open_file(path)
            events = content.markers() if isinstance(content, bf.Signal | bf.Nirs) else None
        except bf.BidsforgeError:
            continue
        if events is None:
            continue
        names = content.header.names if isinstance(content, bf.Signal) else ()
        days = frozenset([content.start.date()] if content.start else [])
        privacy = bf.Privacy(words=content.identifiers, days=days).sparing(names)
        rows = [{"trial_type": e.trial_type, "value": e.value, **e.factors} for e in events]
        changed = changes(rows, privacy) | {name for name in names if privacy.label(name) != name}
        if left := {text for text in changed if not IDENTIFYING.search(text)}:
            harmed[path.name] = left
        checked += 1
    assert harmed == {}
    assert checked >= 36


def test_logs_keep_their_cells(corpus):
    harmed, checked = {}, 0
    for path in sorted(p for p in (corpus / "logs").rglob("*") if p.is_file()):
        try:
            rows = bf.read_table(path).rows
        except bf.BidsforgeError:
            continue
        if left := {text for text in changes(rows, bf.Privacy()) if not IDENTIFYING.search(text)}:
            harmed[path.name] = left
        checked += 1
    assert harmed == {}
    assert checked >= 8
