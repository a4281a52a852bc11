"""Each recording against its sidecars."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bidsforge.checks.context import number, opened, table_or_none
from bidsforge.checks.mismatches import (
    FIX,
    events_off_sample,
    events_outside,
    wrong_channel_count,
    wrong_rate,
)
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import Finding, listing, plural
from bidsforge.modalities.ephys.channel_facts import clean_unit, volts_per
from bidsforge.modalities.ephys.header import Header
from bidsforge.modalities.ephys.sidecars import CHANNEL_COUNTS
from bidsforge.modalities.file_format import BROKEN_LINK, RENAMED
from bidsforge.readers.registry import format_of
from bidsforge.tables.table import Table

_MAIN_COUNTS = ("EEGChannelCount", "ECOGChannelCount", "SEEGChannelCount", "MEGChannelCount")


def check_recordings(dataset: Dataset) -> Iterator[Finding]:
    if absent := [path for path in dataset.paths if not dataset.is_fetched(path)]:
        yield Finding.warning(
            "integrity.not-fetched",
            f"{plural(len(absent), 'file')} not fetched from git-annex or Git LFS, so unchecked.",
            "Run 'datalad get' or 'git lfs pull' to check them too.",
            absent[0],
        )
    for file in dataset.recordings():
        state = opened(dataset, file)
        if state.failure:
            yield from _by_its_format(dataset, file, state.failure) or [_unreadable(state.failure)]
        elif state.header:
            yield from _by_its_format(dataset, file)
            yield from _against_sidecar(dataset, file, state.header)
            if channels := table_or_none(dataset, dataset.beside(file, "channels")):
                yield from _against_channels(dataset, file, state.header, channels)
            if events := table_or_none(dataset, dataset.beside(file, "events")):
                yield from _against_events(dataset, file, state.header, events)
    for part in dataset.files:
        if int(part.name.entities.get("split", 1)) > 1:
            yield from _by_its_format(dataset, part)


def _by_its_format(
    dataset: Dataset, file: DataFile, failure: Finding | None = None
) -> list[Finding]:
    found = format_of(file.path, dataset.registry.formats)
    faults = found.check(file.path, failure) if found and found.check else ()
    placed = (fault.at(file.path) for fault in faults)
    return [replace(f, path=Path(f.path).relative_to(dataset.root).as_posix()) for f in placed]


def _unreadable(failure: Finding) -> Finding:
    if failure.rule in BROKEN_LINK:
        fix = "Restore the file, or correct the header."
        return Finding.error("integrity.pointer", RENAMED, fix, failure.path)
    if failure.rule == "format.epoched":
        return replace(
            failure, rule="integrity.not-checked", severity="info", fix="It is not checked."
        )
    is_short = failure.rule == "format.truncated" or "is truncated" in failure.message
    return replace(failure, rule="integrity.size" if is_short else "integrity.unreadable")


def _against_sidecar(dataset: Dataset, file: DataFile, header: Header) -> Iterator[Finding]:
    sidecar = dataset.sidecar(file)
    place = str(dataset.beside(file, file.name.suffix, ".json") or file)
    if header.shortfall or header.has_surplus:
        cause = header.shortfall or "it is longer than its header says"
        message = f"The file's size disagrees with its header: {cause}."
        yield Finding.error("integrity.size", message, "Restore it, or convert again.", str(file))
    rate = number(sidecar.get("SamplingFrequency"))
    if rate is not None and not any(
        _same_rate(rate, header.rate(n)) for n in range(len(header.channels))
    ):
        yield wrong_rate(rate, header.sfreq, place)
    duration = number(sidecar.get("RecordingDuration"))
    # Some tools count to the last sample and some past it; people round to whole seconds.
    slack = max(1.5 / header.sfreq, 0.5 if duration and duration.is_integer() else 0.011)
    if duration is not None and abs(duration - header.duration) > slack and not header.shortfall:
        message = (
            f"RecordingDuration is {duration:g}, but the recording lasts {header.duration:g} s."
        )
        yield Finding.error("integrity.duration", message, FIX, place)
    if sidecar.get("RecordingType") == "continuous" and header.recording_type != "continuous":
        message = "RecordingType is continuous, but the recording has gaps."
        yield Finding.error(
            "integrity.gaps", message, "Set it to discontinuous, and check the onsets.", place
        )


def _same_rate(stated: float, actual: float) -> bool:
    return math.isclose(stated, actual, rel_tol=2e-5)


def _against_channels(
    dataset: Dataset, file: DataFile, header: Header, table: Table
) -> Iterator[Finding]:
    if "name" not in table.columns:
        return
    listed, stored = [row["name"] or "" for row in table.rows], header.names
    if len(listed) != len(stored):
        yield wrong_channel_count(table, len(listed), len(stored))
    elif listed != stored:
        position = next(n for n, name in enumerate(listed) if name != stored[n])
        rule = (
            "integrity.channel-order"
            if sorted(listed) == sorted(stored)
            else "integrity.channel-names"
        )
        message = f"It has '{listed[position]}' where the recording has '{stored[position]}'."
        yield Finding.error(
            rule, message, FIX, table.path, row=table.lines[position], column="name"
        )
    else:
        yield from _channel_rows(header, table)
    types = Counter((row.get("type") or "").upper() for row in table.rows)
    sidecar = dataset.sidecar(file)
    for key, kinds in CHANNEL_COUNTS[file.name.datatype].items():
        stated, counted = number(sidecar.get(key)), sum(types[kind] for kind in kinds)
        if key in _MAIN_COUNTS and stated not in (None, counted):
            message = f"{key} is {stated:g}, but channels.tsv has {counted} of that type."
            place = str(dataset.beside(file, file.name.suffix, ".json"))
            yield Finding.error("integrity.channel-count", message, FIX, place)


def _channel_rows(header: Header, table: Table) -> Iterator[Finding]:
    wrong: dict[tuple[str, str], list[tuple[int, str]]] = {}
    for n, (row, line, channel) in enumerate(
        zip(table.rows, table.lines, header.channels, strict=True)
    ):
        rate = number(row.get("sampling_frequency"))
        if rate is not None and not _same_rate(rate, header.rate(n)):
            note = f"{channel.name} ({rate:g} here, {header.rate(n):g} Hz there)"
            wrong.setdefault(("integrity.rate", "sampling_frequency"), []).append((line, note))
        listed, stored = volts_per(clean_unit(row.get("units") or "")), volts_per(channel.unit)
        if listed and stored and listed != stored:
            note = f"{channel.name} ({row['units']} here, {channel.unit} there)"
            wrong.setdefault(("integrity.units", "units"), []).append((line, note))
    for (rule, column), found in wrong.items():
        message = f"It disagrees with the recording on {listing((note for _, note in found), 3)}."
        finding = Finding.error(rule, message, FIX, table.path, row=found[0][0], column=column)
        # Readers take the unit from the recording, so a wrong one here only misleads.
        yield replace(finding, severity="warning") if column == "units" else finding


def _against_events(
    dataset: Dataset, file: DataFile, header: Header, table: Table
) -> Iterator[Finding]:
    invalid, outside, off_sample = [], [], []
    for row, line in zip(table.rows, table.lines, strict=True):
        onset, sample = number(row.get("onset")), number(row.get("sample"))
        if onset is None:
            invalid += [line] if row.get("onset") else []
        elif not -1 / header.sfreq <= onset <= header.duration + 1 / header.sfreq:
            outside.append((line, onset))
        elif sample is not None and abs(sample - onset * header.sfreq) > 1.5 + 5e-4 * header.sfreq:
            off_sample.append(line)
    if invalid:
        message = f"{plural(len(invalid), 'onset')} not a number."
        yield Finding.error(
            "integrity.event-onset",
            message,
            "Write seconds, or n/a.",
            table.path,
            row=invalid[0],
            column="onset",
        )
    if off_sample:
        yield events_off_sample(table, off_sample)
    if outside:
        yield _outside(dataset, file, header, table, outside)


def _outside(
    dataset: Dataset, file: DataFile, header: Header, table: Table, outside: list[tuple[int, float]]
) -> Finding:
    """BIDS allows events before the start; late ones are excused if the recording marks them."""
    marked = {round(event.onset or 0, 3) for event in dataset.signal(file).markers()}
    unexplained = [line for line, onset in outside if onset > 0 and round(onset, 3) not in marked]
    if unexplained:
        return events_outside(table, len(outside), header.duration, unexplained[0])
    return events_outside(table, len(outside), header.duration, outside[0][0], "warning")
