"""The dataset against its source: every sample, and every event."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bidsforge.checks.context import number, opened, table_or_none
from bidsforge.checks.independent import images
from bidsforge.checks.independent.source import SecondOpinion
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.engine.fingerprint import Condenser
from bidsforge.engine.job import Decoded, decode, own_privacy
from bidsforge.engine.plan import Job, Plan
from bidsforge.engine.reruns.freshness import Inputs
from bidsforge.findings import BidsforgeError, Finding, as_finding, listing, plural
from bidsforge.modalities.cleaning import cleaned_rows
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.channel_facts import volts_per
from bidsforge.modalities.ephys.output_channels import edited_channels
from bidsforge.modalities.ephys.signal import Signal, in_windows
from bidsforge.modalities.staging import BLOCK_BYTES, Stage, checksum_among
from bidsforge.model import Event, Recording
from bidsforge.second_opinion.coverage import NOT_COMPARED
from bidsforge.tables.bids_text import format_cell
from bidsforge.tables.table import Row, Table

_FIX = "Convert again. If options were used then, give the same ones here."


def check_against_source(dataset: Dataset, plan: Plan, opinion: SecondOpinion) -> Iterator[Finding]:
    """Findings name the output only: a source file's name can identify someone."""
    for refusal in plan.refused:
        opinion.tally.add(NOT_COMPARED)
        yield _not_compared(refusal.finding, str(refusal.name))
    for job in plan.jobs:
        try:
            yield from _check_job(dataset, job, opinion)
        except Exception as error:
            opinion.tally.add(NOT_COMPARED)
            yield _not_compared(as_finding(error), str(job.recording.name))
    compared = _planned_outputs(dataset, plan)
    for file in dataset.recordings() if plan.is_whole and not plan.refused else ():
        if str(file.name.replace(extension="", split=None)) not in compared:
            message = "The source has no counterpart of this recording."
            yield Finding.warning(
                "source.no-counterpart", message, "It was not compared.", str(file)
            )


def _planned_outputs(dataset: Dataset, plan: Plan) -> set[str]:
    """Names without their endings, those of the further recordings that a job wrote included."""
    keys = {job.key for job in plan.jobs}
    with suppress(BidsforgeError):
        entries = filter(None, map(dataset.ledger.entry, list(keys)))
        keys.update(name.rpartition(".")[0] for entry in entries for name in entry.outputs)
    return keys


def _not_compared(cause: Finding, name: str) -> Finding:
    message = f"It could not be compared with its source ({cause.rule})."
    return Finding.error(
        "source.unreadable", message, "Run convert on the source to see why.", name
    )


def _check_job(dataset: Dataset, job: Job, opinion: SecondOpinion) -> Iterator[Finding]:
    name, person, file = job.recording.name, job, None
    content = dataset.registry.open(job.recording)
    job = replace(job, privacy=own_privacy(content, job.recording, job.privacy))
    if isinstance(content, Signal) and not name.derivative:
        candidates = dataset.recordings(subject=name.subject, task=name.task, run=name.run)
        file = next(
            (f for f in candidates if str(f.name.replace(extension="", split=None)) == job.key),
            None,
        )
        if file is None:
            opinion.tally.add(NOT_COMPARED)
            yield _unconverted(str(name))
            return
        if opened(dataset, file).header:
            yield from _compare_samples(content, dataset.signal(file), job, file)
    else:
        yield from _compare_files(dataset, content, job)
    decoded = decode(dataset.registry, job.maker.site, job.recording, content)
    if decoded.events.rows:
        yield from _compare_events(dataset, decoded, job)
    yield from opinion.on(job, content, decoded.recording, file)
    for extra in decoded.extras:
        yield from _check_extra(dataset, person, extra, opinion)


def _check_extra(
    dataset: Dataset, job: Job, extra: Recording, opinion: SecondOpinion
) -> Iterator[Finding]:
    try:
        extra = replace(extra, name=dataset.registry.open(extra).resolve(extra))
    except BidsforgeError as error:
        yield _not_compared(error.finding, str(extra.name))
        return
    yield from _check_job(
        dataset, replace(job, recording=extra, maker=replace(job.maker, decodes=False)), opinion
    )


def _unconverted(name: str) -> Finding:
    return Finding.error(
        "source.unconverted", "The source has this, and the dataset does not.", _FIX, name
    )


def _compare_files(dataset: Dataset, content: Content, job: Job) -> Iterator[Finding]:
    """What is not a signal is converted again, outside the dataset, and compared with that."""
    with tempfile.TemporaryDirectory() as folder:
        stage = Stage(Path(folder), job.privacy)
        content.write_data(job.recording, stage)
        for name, staged in stage.files.items():
            path = dataset.root / name
            if not dataset.is_fetched(name) or name.endswith(".json"):
                continue
            if not path.is_file():
                yield _unconverted(name)
            elif images.is_comparable(path):
                yield from images.differences(dataset, name, stage, job.recording)
            elif checksum_among(path, staged.xxh128) != staged.xxh128:
                message = "It differs from what its source gives."
                yield Finding.error("source.samples", message, _FIX, name)


def _compare_samples(
    source: Signal, written: Signal, job: Job, file: DataFile
) -> Iterator[Finding]:
    picks = list(edited_channels(source.header, job.recording))
    shapes = [
        f"{len(chosen)} channels of {header.n_samples} samples at {header.sfreq:.7g} Hz"
        for header, chosen in ((written.header, written.header.names), (source.header, picks))
    ]
    if shapes[0] != shapes[1]:
        message = f"It has {shapes[0]}, and its source {shapes[1]}."
        yield Finding.error("source.samples", message, _FIX, str(file))
        return
    by_rate = defaultdict(list)
    for position, pick in enumerate(picks):
        by_rate[source.header.rate(pick)].append((pick, position))
    for rate, pairs in by_rate.items():
        if difference := _first_difference(source, written, pairs):
            sample, names = difference
            message = f"It differs from its source at {sample / rate:g} s in {listing(names, 3)}."
            yield Finding.error("source.samples", message, _FIX, str(file))


def _first_difference(
    source: Signal, written: Signal, pairs: list[tuple[int, int]]
) -> tuple[int, list[str]] | None:
    theirs, ours = ([pair[side] for pair in pairs] for side in (0, 1))
    size = max(1, BLOCK_BYTES // (8 * len(pairs)))
    channels = [(source.header.channels[a], written.header.channels[b]) for a, b in pairs]
    ratio = np.array(
        [
            [
                (volts_per(a.unit) or 1) / (volts_per(b.unit) or 1)
                if volts_per(a.unit) and volts_per(b.unit)
                else 1
            ]
            for a, b in channels
        ]
    )
    # A transcoded sample may be off by float32's rounding, and no more.
    exact = type(source) is type(written) and source.header.dtype == written.header.dtype
    tolerance = 1e-12 if exact else 1.3e-7
    floor = np.array([[abs(b.scale) * 1e-5] for _, b in channels]) * (not exact)
    # Near zero, what is rounded is still as large as the channel's offset.
    floor += np.array([[abs(a.offset)] for a, _ in channels]) * ratio * tolerance
    windows = zip(
        in_windows(source.physical_blocks(theirs), size),
        in_windows(written.physical_blocks(ours), size),
        strict=True,
    )
    for index, (expected, found) in enumerate(windows):
        differs = ~np.isclose(found, expected * ratio, tolerance, floor, equal_nan=True)
        if differs.any():
            first = int(differs.any(axis=0).argmax())
            return index * size + first, [
                channels[n][1].name for n in np.flatnonzero(differs[:, first])
            ]
    return None


def _compare_events(dataset: Dataset, decoded: Decoded, job: Job) -> Iterator[Finding]:
    name = str(
        job.recording.name.replace(
            suffix="events", extension=".tsv", echo=None, part=None, proc=None
        )
    )
    if not dataset.is_fetched(name):
        return
    table = table_or_none(dataset, name) or Table([], [], path=name)
    unmatched: dict[int | None, list[tuple[int, Row]]] = defaultdict(list)
    for line, row in zip(table.lines, table.rows, strict=True):
        unmatched[_tick(number(row.get("onset")))].append((line, row))
    labelled = _has_same_options(dataset, job)
    events = decoded.events.in_order()
    rows = cleaned_rows([_cells(e, labelled) for e in events], job.privacy, decoded.events.authored)
    texts = ({format_cell(column): format_cell(c) for column, c in row.items()} for row in rows)
    lost = [
        e for e, cells in zip(events, texts, strict=True) if not _take(unmatched, cells, e.onset)
    ]
    spare = sorted(line for rows in unmatched.values() for line, _ in rows)
    if lost:
        message = (
            f"{plural(len(lost), 'event')} of the source missing, moved or labelled otherwise, "
            f"the first at {lost[0].onset or 0:g} s."
        )
        yield Finding.error("source.events", message, _FIX, name, row=spare[0] if spare else None)
    elif spare:
        message = f"{plural(len(spare), 'row')} that the source does not have."
        yield Finding.warning(
            "source.extra-events", message, "Fine if added by hand.", name, row=spare[0]
        )


def _has_same_options(dataset: Dataset, job: Job) -> bool:
    """Labels can be compared unless the conversion had a codebook that this call lacks."""
    if job.recording.codebook is not None or job.recording.details is not None:
        return True
    try:
        entry = dataset.ledger.entry(job.key)
    except BidsforgeError:
        return False
    return entry is not None and entry.sidecars.options == Inputs.of(job, Condenser()).sidecars


def _cells(event: Event, labelled: bool) -> dict[str, object]:
    meaning = {"trial_type": event.trial_type, "duration": event.duration, **event.factors}
    return {"value": event.value, **(meaning if labelled else {})}


def _tick(onset: float | None) -> int | None:
    return None if onset is None else round(min(max(onset, -1e12), 1e12) * 1e4)


def _take(
    rows: dict[int | None, list[tuple[int, Row]]], cells: dict[str, str], onset: float | None
) -> bool:
    tick = _tick(onset)
    for near in (None,) if tick is None else (tick, tick - 1, tick + 1):
        for candidate in rows.get(near, ()):
            if all(_same_cell(candidate[1].get(column), cell) for column, cell in cells.items()):
                rows[near].remove(candidate)
                return True
    return False


def _same_cell(found: str | None, expected: str) -> bool:
    a, b = number(found), number(expected)
    return format_cell(found) == expected if a is None or b is None else abs(a - b) < 1e-6
