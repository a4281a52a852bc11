"""The parts of a draft for the files that go with recordings."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.drafting import words
from bidsforge_generic.drafting.entries import literal
from bidsforge_generic.drafting.files import Files
from bidsforge_generic.drafting.layout import Layout
from bidsforge_generic.drafting.pairing import Pairing, pairings
from bidsforge_generic.drafting.survey import Survey
from bidsforge_generic.drafting.text import comment, doubt, quoted
from bidsforge_generic.drafting.tokens import Name

_CODE_COLUMN = re.compile(r"trig|code|marker|ttl|port|value|event", re.IGNORECASE)
_TIME_COLUMN = re.compile(r"onset|started$|^time$|timestamp", re.IGNORECASE)


def annotation_files(source: Path, layout: Layout, files: Files) -> Iterator[str]:
    """Only a pattern that gives no file to two recordings is switched on."""
    tables = [p for p in pairings(layout.names, files.scorings) if not _shared(p)]
    timed = [pairing for pairing in tables if _has_onsets(source / _example(pairing))]
    found = [*_annotation_pairings(layout, files), *timed]
    if found:
        yield from _holes("annotation file", layout.names, found)
        yield f"annotations: {_one_or_list([pairing.pattern for pairing in found])}"
    if left := unpaired_annotations(layout, files):
        yield doubt(
            f"No name ties these annotations to one recording: {bf.listing(left, 3)}. "
            "Name each under 'annotations', in an entry for its recording."
        )
    for pairing in (pairing for pairing in tables if pairing not in timed):
        yield doubt(
            f"Tables like {_example(pairing)} seem to hold stages. To use them, check the length "
            "of an epoch in 'annotations' and switch it on."
        )
        yield comment(f"annotations: {{file: {quoted(pairing.pattern)}, epoch: 30}}")


def unpaired_annotations(layout: Layout, files: Files) -> list[str]:
    paired = {path for p in _annotation_pairings(layout, files) for path in p.single.values()}
    return [path for path in files.annotations if path not in paired]


def _annotation_pairings(layout: Layout, files: Files) -> list[Pairing]:
    return [p for p in pairings(layout.names, files.annotations) if not _shared(p)]


def _has_onsets(path: Path) -> bool:
    try:
        table = bf.read_table(path, expect=["onset"])
    except bf.BidsforgeError:
        return False
    return bool(table.find("onset") and table.find("stage", "description", "label", "trial_type"))


def empty_rooms(names: Sequence[Name], files: Files) -> Iterator[str]:
    """By person where their names say whose they are, and else one by one."""
    found = [p for p in pairings(names, files.rooms) if "{stem}" not in p.pattern]
    paired = {path for pairing in found for paths in pairing.files.values() for path in paths}
    patterns = [*(p.pattern for p in found), *(literal(p) for p in files.rooms if p not in paired)]
    if patterns:
        yield doubt(f"Taken as recordings of the empty room: {bf.listing(files.rooms, 3)}.")
        yield f"empty_room: {_one_or_list(patterns)}"


def _one_or_list(patterns: Sequence[str]) -> str:
    return quoted(patterns[0]) if len(patterns) == 1 else f"[{', '.join(map(quoted, patterns))}]"


def positions(names: Sequence[Name], files: Files) -> Iterator[str]:
    pairing = next(pairings(names, files.positions), None) if len(files.positions) > 1 else None
    if not files.positions:
        yield "# montage: biosemi64"
        return
    file = pairing.pattern if pairing else files.positions[0]
    yield doubt(f"{file} seems to hold electrode positions. To use them, switch 'montage' on.")
    yield comment(f"montage: {{file: {quoted(file)}}}")


def demographics(names: Sequence[Name], files: Files) -> Iterator[str]:
    """One table a person. A study's one table is found by its content instead."""
    for pairing in pairings(names, files.demographics):
        if len(set(pairing.single.values())) > 1 and "{stem}" not in pairing.pattern:
            yield "# One table of demographics a person."
            yield "participants: " + quoted(re.sub(r"\{(?!subject)\w+\}", "*", pairing.pattern))
        return


def personal_files(names: Sequence[Name], files: Files) -> set[str]:
    """Logs often have a column of age or sex, and are no table of the participants."""
    found = (p for p in pairings(names, files.logs) if len(set(p.single.values())) > 1)
    return {path for pairing in found for paths in pairing.files.values() for path in paths}


def logs(source: Path, names: Sequence[Name], files: Files, survey: Survey) -> Iterator[str]:
    """The logs are paired, but only their user knows which rows sent which marker."""
    tasks = {name.labels["task"] for name in names}
    found = list(pairings(names, files.logs))
    if found and _shared(found[0]):
        # A log that names no task is not a rest's, and a later part has none of its own.
        names = [name for name in names if _may_have_log(name)] or names
        found = list(pairings(names, files.logs))
    if survey.diodes:
        yield comment(f"Likely photodiode channels: {bf.listing(survey.diodes)}.")
    if not found:
        if survey.diodes:
            yield f"# To time a log by one:\n# alignment:\n#   channel: {quoted(survey.diodes[0])}"
            yield '#   log: "{stem}.csv"\n#   times: onset'
        return
    best = found[0]
    yield doubt(
        f"{len(best.single)} of {bf.plural(len(names), 'recording')} have a log like "
        f"{_example(best)}. To join the logs to the events, complete 'alignment' and switch it on."
    )
    yield from _holes("log", names, found)
    if shared := _shared(best):
        yield doubt(
            f"{shared[0]} fits several recordings. If it is of one task, put 'alignment' in that "
            "task's entry."
        )
    if without := tasks - {name.labels["task"] for name in names if name.path in best.files}:
        yield comment(f"Give the entries of {bf.listing(sorted(without))} 'alignment: {{}}'.")
    yield from (comment(f"Other files that pair up: {quoted(p.pattern)}") for p in found[1:])
    yield from _alignment(source / _example(best), best.pattern, survey)


def _may_have_log(name: Name) -> bool:
    return not (words.REST.fullmatch(name.labels["task"]) or "part" in name.labels)


def _alignment(log: Path, pattern: str, survey: Survey) -> Iterator[str]:
    try:
        table = bf.read_table(log)
    except bf.BidsforgeError as error:
        yield comment(f"{log.name} cannot be read: {error.finding.message}")
        table = bf.Table([], [])
    if table.columns:
        yield comment(f"Its columns: {bf.listing(table.columns, 40)}.")
    yield "# alignment:"
    yield comment(f"  log: {quoted(pattern)}")
    recorded = sorted({value for value, _ in survey.codes if isinstance(value, int)})
    column, codes = _code_column(table, recorded)
    times = next(filter(_TIME_COLUMN.search, table.columns), None)
    if survey.diodes and not column:
        yield comment(f"  channel: {quoted(survey.diodes[0])}")
        times = times or "onset"
    else:
        yield comment(f"  markers: {(codes or recorded)[:40]}  # those that have a row in the log")
    if column:
        yield comment(f"  code: {quoted(column)}")
    if times:
        yield comment(f"  times: {quoted(times)}")


def _code_column(table: bf.Table, recorded: Sequence[int]) -> tuple[str | None, list[int]]:
    """The column that is named like one of codes, and holds only codes that were recorded."""
    known = {str(code) for code in recorded}
    for column in filter(_CODE_COLUMN.search, table.columns):
        cells = {cell.removesuffix(".0") for cell in table.texts(column) if cell}
        if cells and cells <= known:
            return column, sorted(map(int, cells))
    return None, []


def _example(pairing: Pairing) -> str:
    return next(iter(pairing.single.values()))


def _shared(pairing: Pairing) -> list[str]:
    return [path for path, uses in Counter(pairing.single.values()).items() if uses > 1]


def _holes(kind: str, names: Sequence[Name], found: Sequence[Pairing]) -> Iterator[str]:
    """Only of the tasks that have such files at all: a rest needs no log."""
    paired = {path for pairing in found for path in pairing.files}
    tasks = {name.labels["task"] for name in names if name.path in paired}
    if bare := [n.path for n in names if n.labels["task"] in tasks and n.path not in paired]:
        yield doubt(f"No {kind} was found for {bf.listing(bare, 5)}.")
    if several := [path for path, files in found[0].files.items() if len(files) > 1]:
        yield doubt(f"More than one {kind} fits {bf.listing(several, 5)}.")
