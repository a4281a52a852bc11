"""A first study file for a folder: what can be seen is filled in, the rest is a comment."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.drafting import companions, reading
from bidsforge_generic.drafting.entries import literal
from bidsforge_generic.drafting.files import Files, sort_files
from bidsforge_generic.drafting.images import find_images, image_sections
from bidsforge_generic.drafting.layout import Layout, infer_layout
from bidsforge_generic.drafting.people import new_labels
from bidsforge_generic.drafting.roles import LABELS, UNNAMED_TASK
from bidsforge_generic.drafting.survey import Survey
from bidsforge_generic.drafting.text import comment, doubt, quoted

MAX_CODES = 200


def draft(request: bf.Request) -> str | None:
    reading.check_given(request)
    source, files = request.source, sort_files(request)
    images = find_images(source, files.recordings)
    if images and not files.recordings:
        return _text(_opening(), *image_sections(images, is_alone=True))
    if not files.recordings:
        text = _draft_of_logs(source, files)
        if files.unsupported and not text:
            raise bf.BidsforgeError.from_finding(files.unsupported[0])
        return text
    layout = infer_layout(files.recordings, files.annotations)
    survey = Survey.of(request, [name.path for name in layout.names])
    return _text(
        _opening(),
        _settings(),
        reading.given_settings(request),
        _entries("recordings", layout, survey.problems),
        _ignored(source, layout, files),
        companions.annotation_files(source, layout, files),
        companions.empty_rooms(layout.names, files),
        _subjects(layout),
        _channels(survey),
        companions.positions(layout.names, files),
        _codebook(survey, len(layout.names)),
        companions.logs(source, layout.names, files, survey),
        _participants(source, layout, files),
        *(image_sections(images, is_alone=False) if images else ()),
    )


def _draft_of_logs(source: Path, files: Files) -> str | None:
    """A study of behaviour alone: the logs of the commonest kind, if they bear several ids."""
    kinds = Counter(Path(path).suffix.lower() for path in files.logs).most_common(1)
    paths = [p for p in files.logs if p.lower().endswith(kinds[0][0]) and re.search(r"\d", p)]
    if len(paths) < 2:
        return None
    layout = infer_layout(paths)
    return _text(
        _opening(),
        [doubt("No recording was found, so these files were taken as logs of behaviour alone.")],
        [comment(reading.MATRIX_HINT)],
        _entries("behaviour", layout),
        _ignored(source, layout, files),
        _subjects(layout),
        _participants(source, layout, files),
    )


def _text(*sections: Iterable[str]) -> str:
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in sections))) + "\n"


def _opening() -> Iterator[str]:
    yield "# A draft by 'bidsforge init'. It converts as it is; the comments say what to check."
    yield "version: 1"
    yield "# dataset:\n#   Name: My study\n#   Authors: [First Author, Second Author]"


def _settings() -> Iterator[str]:
    yield "# line_frequency: 50\n# sidecar:\n#   EEGReference: Cz"


def _entries(key: str, layout: Layout, problems: Sequence[str] = ()) -> Iterator[str]:
    yield f"# {bf.plural(len(layout.names), 'file')}. The labels are guesses: check with --dry-run."
    for name in layout.names[:1]:
        labels = ", ".join(f"{role} {name.labels[role]}" for role in LABELS if role in name.labels)
        yield comment(f"For example, {name.path} gives {labels}.")
    yield from map(doubt, layout.doubts)
    yield from (comment(f"Will not convert: {problem}") for problem in problems)
    yield f"{key}:" if layout.entries else f'{key}: ["{{subject}}/{{task}}.bdf"]  # an example'
    for entry in layout.entries:
        yield f"  - pattern: {quoted(entry.pattern)}"
        for role, label in entry.labels:
            yield f"    {role}: {quoted(label)}" + ("  # name it" if label == UNNAMED_TASK else "")
    if layout.parts:
        yield f"parts: {layout.parts}  # join or runs"


def _ignored(source: Path, layout: Layout, files: Files) -> Iterator[str]:
    """A file that is no recording must be named here if a pattern would take it for one."""
    if files.results:
        yield doubt(f"Left out as results of an analysis: {bf.listing(files.results, 3)}.")
    yield from reading.unsupported_files(source, files.unsupported)
    unread = [Path(finding.path).relative_to(source).as_posix() for finding in files.unsupported]
    others = [*files.results, *unread, *companions.unpaired_annotations(layout, files)]
    taken = [path for path in others if layout.labels_of(path)]
    if paths := [*layout.left_out, *taken]:
        yield "ignore:"
        # Without a folder, a name would be ignored in every folder.
        yield from (f"  - {quoted(literal(p if '/' in p else f'./{p}'))}" for p in paths)


def _subjects(layout: Layout) -> Iterator[str]:
    if labels := new_labels(layout.subjects):
        yield doubt("The ids could be names, so 'subjects' replaces them. Keep this file private.")
        yield "subjects:"
        yield from (f"  {quoted(old)}: {quoted(new)}" for old, new in labels.items())


def _channels(survey: Survey) -> Iterator[str]:
    if not survey.channels:
        return
    yield "# The channels, by the type that their labels suggest:"
    for kind in dict.fromkeys(survey.channels.values()):
        names = [name for name, found in survey.channels.items() if found == kind]
        yield comment(f"  {kind or 'no type, so EEG'}: {bf.listing(names, 80)}")
    example = next(
        (n for n, kind in survey.channels.items() if kind == "MISC"), next(iter(survey.channels))
    )
    yield f"# channels:\n#   {quoted(example)}: {{name: VEOG, type: EOG}}"


def _codebook(survey: Survey, total: int) -> Iterator[str]:
    """Text that occurs once is a remark, not a code."""
    codes = {k: n for k, n in survey.codes.most_common(MAX_CODES) if isinstance(k[0], int) or n > 1}
    if not codes:
        yield "# No event codes were found."
        return
    yield f"# The codes in {survey.read} of {total} recordings, with counts. Replace each label."
    yield "codebook:\n  events:"
    uses = Counter(value for value, _ in codes)
    for (value, label), count in sorted(codes.items(), key=lambda c: str(c[0][0]).rjust(20)):
        marker, slash, _ = label.partition("/")
        only = f", marker: {quoted(marker)}" if slash and uses[value] > 1 else ""
        # A bare code would also take the markers that share its number.
        prefix = "    # - " if uses[value] > 1 and not slash else "    - "
        name = quoted(re.sub("[{}]", "", label) or "event")
        yield f"{prefix}{{code: {quoted(value)}{only}, trial_type: {name}}}  # {count} found"


def _participants(source: Path, layout: Layout, files: Files) -> Iterator[str]:
    if own := list(companions.demographics(layout.names, files)):
        yield from own
        return
    found = []
    tables = bf.find_files(source, r".*\.(csv|tsv|xlsx?|ods|json)", depth=1)
    logs = companions.personal_files(layout.names, files)
    for path in islice((p for p in tables if p.relative_to(source).as_posix() not in logs), 50):
        try:
            table = bf.participants(path).table
        except bf.BidsforgeError:
            continue
        is_clean = not any(finding.severity == "error" for finding in table.findings)
        if is_clean and {"age", "sex", "handedness"} & set(table.columns):
            found.append(path.relative_to(source).as_posix())
    if not found:
        yield "# No participants table was found.\n# participants: participants.xlsx"
        return
    yield f"# A table of participants; its ids should be {bf.listing(layout.subjects, 3)}."
    yield from (f"{'# ' if n else ''}participants: {quoted(name)}" for n, name in enumerate(found))
