"""A first study file for a folder: what can be seen is filled in, the rest is a comment."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

import bidsforge as bf
from bidsforge_generic.infer import UNNAMED_TASK, Entry, infer_entries, labels_of, numbered_entries
from bidsforge_generic.study import candidates, formats_of, without_later_parts

#: Recordings that are read for codes and channels, spread evenly through the study.
MAX_READ = 24
MAX_CODES = 200


@dataclass
class Survey:
    """What some of the recordings hold."""

    channels: dict[str, str] = field(default_factory=dict)
    codes: Counter[tuple[object, str]] = field(default_factory=Counter)
    diodes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    read: int = 0

    def add(self, path: Path, relative: str) -> None:
        try:
            content = bf.open_file(path, bf.load_plugins().formats)
            events = content.events(bf.Recording(path, bf.BidsName("01", task="any")))
            if isinstance(content, bf.Signal):
                new = [c for c in content.header.channels if c.name not in self.channels]
                self.channels |= {channel.name: channel.type or "" for channel in new}
                self.diodes += _two_level_channels(content, new)
        except bf.BidsforgeError as error:
            self.problems.append(f"{relative}: {error.finding.message}")
            return
        self.codes.update((e.value, e.trial_type or "") for e in events if e.value is not None)
        self.read += 1


def draft(request: bf.Request) -> str | None:
    source, formats = request.source, formats_of(request)
    files = list(without_later_parts(list(candidates(request))))
    paths = {p.relative_to(source).as_posix(): p for p in files if bf.format_of(p, formats)}
    if not paths:
        return None
    survey = Survey()
    for relative in list(paths)[:: -(-len(paths) // MAX_READ)]:
        survey.add(paths[relative], relative)
    inferred = infer_entries(list(paths))
    entries = inferred or numbered_entries(list(paths))
    subjects = sorted({labels_of(relative, entries)["subject"] for relative in paths})
    sections = (
        _opening(),
        []
        if inferred
        else ["# The names do not show who is who: each file has a made-up subject. Correct them."],
        _recordings(entries, list(paths), survey),
        _subjects(subjects),
        _channels(survey),
        _codebook(survey, len(paths)),
        _photodiode(survey),
        _participants(source, subjects),
    )
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in sections))) + "\n"


def _quoted(text: object) -> str:
    return json.dumps(text, ensure_ascii=False) if str(text).isprintable() else json.dumps(text)


def _comment(text: str) -> str:
    return "# " + "".join(char if char.isprintable() else " " for char in text)


def _opening() -> Iterator[str]:
    yield "# A draft by 'bidsforge init'. It converts as it is; the comments say what to check."
    yield "version: 1"
    yield "# dataset:\n#   Name: My study\n#   Authors: [First Author, Second Author]"
    yield "# line_frequency: 50\n# montage: biosemi64\n# sidecar:\n#   EEGReference: Cz"


def _recordings(entries: Sequence[Entry], paths: Sequence[str], survey: Survey) -> Iterator[str]:
    yield f"# {bf.plural(len(paths), 'recording')}. The labels are guesses: check with --dry-run."
    labels = ", ".join(f"{key} {value}" for key, value in labels_of(paths[0], entries).items())
    yield _comment(f"For example, {paths[0]} gives {labels}.")
    yield from (_comment(f"Will not convert: {problem}") for problem in survey.problems)
    yield "recordings:"
    for entry in entries:
        yield f"  - pattern: {_quoted(entry.pattern)}"
        for key, value in entry.labels.items():
            yield f"    {key}: {_quoted(value)}" + ("  # name it" if value == UNNAMED_TASK else "")


def _subjects(subjects: Sequence[str]) -> Iterator[str]:
    if any(
        not re.search(r"\d", subject) or re.search("[A-Za-z]{6}", subject) for subject in subjects
    ):
        yield "# These labels could be names, so they are replaced. Keep this file private."
        yield "subjects:"
        yield from (f'  {_quoted(subject)}: "{n:02}"' for n, subject in enumerate(subjects, 1))


def _channels(survey: Survey) -> Iterator[str]:
    if not survey.channels:
        return
    yield "# The channels, by the type that their labels suggest:"
    for kind in dict.fromkeys(survey.channels.values()):
        names = [name for name, found in survey.channels.items() if found == kind]
        yield _comment(f"  {kind or 'no type, so EEG'}: {bf.listing(names, 80)}")
    example = next(
        (n for n, kind in survey.channels.items() if kind == "MISC"), next(iter(survey.channels))
    )
    yield f"# channels:\n#   {_quoted(example)}: {{name: VEOG, type: EOG}}"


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
        only = f", marker: {_quoted(marker)}" if slash and uses[value] > 1 else ""
        # A bare code would also take the markers that share its number.
        prefix = "    # - " if uses[value] > 1 and not slash else "    - "
        name = _quoted(re.sub("[{}]", "", label) or "event")
        yield f"{prefix}{{code: {_quoted(value)}{only}, trial_type: {name}}}  # {count} found"


def _two_level_channels(signal: bf.Signal, channels: Sequence[bf.Channel]) -> list[str]:
    """Those named as a diode, and those that switch between two steady levels early on."""
    header = signal.header
    named = [channel.name for channel in channels if channel.type == "PD"]
    others = [header.index(c.name) for c in channels if c.type not in ("PD", "TRIG")]
    picks = [pick for pick in others if header.rate(pick) == header.sfreq]
    if not picks:
        return named
    step = max(1, int(header.sfreq // 250))
    data = np.hstack(
        [block[:, ::step].astype(np.float32) for block in islice(signal.blocks(picks), 24)]
    )
    low, high = np.percentile(data, [0.2, 99.8], axis=1, keepdims=True)
    level = (data - low) / np.maximum(high - low, 1e-30)
    between = ((level > 0.25) & (level < 0.75)).mean(axis=1)
    rarer = np.minimum((level >= 0.75).mean(axis=1), (level <= 0.25).mean(axis=1))
    switches = np.count_nonzero(np.diff(level > 0.5, axis=1), axis=1)
    return named + [
        header.names[picks[n]] for n in np.flatnonzero((between < rarer / 2) & (switches >= 6))
    ]


def _photodiode(survey: Survey) -> Iterator[str]:
    if survey.diodes:
        yield _comment(
            f"Likely photodiode channels: {bf.listing(survey.diodes)}. To time a log by one:"
        )
        yield f"# alignment:\n#   channel: {_quoted(survey.diodes[0])}"
        yield '#   log: "{stem}.csv"\n#   times: onset'


def _participants(source: Path, subjects: Sequence[str]) -> Iterator[str]:
    found = []
    for path in islice(bf.find_files(source, r".*\.(csv|tsv|xlsx?|ods|json)", depth=1), 50):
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
    yield f"# A table of participants; its ids should be {bf.listing(subjects, 3)}."
    yield from (f"{'# ' if n else ''}participants: {_quoted(name)}" for n, name in enumerate(found))
