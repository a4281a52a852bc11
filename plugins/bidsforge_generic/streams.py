"""XDF streams, and groups of people recorded together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.settings import Settings

_SELECTORS = ("name", "type", "hostname")


def expand(
    recording: bf.Recording, settings: Settings, describe: Callable[[bf.Recording], bf.Recording]
) -> Iterator[bf.PlanItem]:
    """A recording for each listed stream, each with its group.

    ``describe`` gives one the settings of its own person, who may be known only from the stream.
    """
    groups, entries = settings.values.get("groups"), settings.values.get("streams")
    path = recording.source
    if entries and isinstance(path, Path) and path.suffix.lower() == ".xdf":
        with settings.request.blaming(*settings.keys_of("streams")):
            recordings = list(_by_stream(recording, path, entries, groups))
        recordings = [_described(each, describe) for each in recordings]
    else:
        recordings = [describe(recording)]
    for each in recordings:
        yield from _in_group(each, groups, path if isinstance(path, Path) else Path())


def _described(
    recording: bf.Recording, describe: Callable[[bf.Recording], bf.Recording]
) -> bf.Recording:
    stream = recording.source
    assert isinstance(stream, _Stream)
    if stream.entry.get("as") != "physio":
        return describe(recording)
    # Physiology with no signal beside it has the events.
    return (
        recording
        if stream.beside is not None
        else replace(recording, codebook=describe(recording).codebook)
    )


@dataclass(frozen=True)
class _Stream:
    """One entry of ``streams``. Physiology lies ``beside`` the person's first stream."""

    path: Path
    entry: bf.Json
    beside: bf.Json | None
    markers: Sequence[bf.Json]
    everything: Sequence[bf.Json]

    def open(self) -> bf.Content:
        file = bf.read_xdf(self.path)
        stream = _only(file, self.entry)
        markers = [found for entry in self.markers for found in _marker_streams(file, entry)]
        markers = list(dict.fromkeys(markers))
        notes = list(
            bf.unused_streams(file, [s for e in self.everything for s in _matching(file, e)])
        )
        if self.entry.get("as") != "physio":
            return bf.XdfSignal(file, stream, markers, notes)
        beside = _only(file, self.beside) if self.beside is not None else None
        return bf.XdfPhysio(file, stream, beside, markers, notes)


def _matching(file: bf.XdfFile, entry: bf.Json) -> list[bf.XdfStream]:
    return file.find(**{key: entry[key] for key in _SELECTORS if key in entry})


def _only(file: bf.XdfFile, entry: bf.Json) -> bf.XdfStream:
    found = [stream for stream in _matching(file, entry) if stream.n_samples]
    if len(found) != 1:
        raise _ambiguous(file, entry, len(found))
    return found[0]


def _marker_streams(file: bf.XdfFile, entry: bf.Json) -> list[bf.XdfStream]:
    found = _matching(file, entry)
    if not found:
        raise _ambiguous(file, entry, 0)
    if signals := [stream.name for stream in found if stream.is_regular]:
        message = f"{bf.listing(signals)} would give an event for every sample."
        fix = "Narrow the entry for events to the marker streams."
        raise bf.BidsforgeError("xdf.choose-stream", message, fix, file.path)
    return found


def _ambiguous(file: bf.XdfFile, entry: bf.Json, count: int) -> bf.BidsforgeError:
    wanted = " and ".join(f"{key} '{entry[key]}'" for key in _SELECTORS if key in entry)
    present = (f"'{s.name}' ({s.type}, from {s.hostname or 'no host'})" for s in file.streams)
    return bf.BidsforgeError(
        "xdf.choose-stream",
        f"{bf.plural(count, 'stream')} with samples fit the entry with {wanted or 'no name'}.",
        f"Correct it under 'streams'. The file has {bf.listing(present, 20)}.",
        file.path,
    )


def _invalid(message: str, fix: str) -> bf.BidsforgeError:
    return bf.BidsforgeError("study.invalid", message, fix)


def _by_stream(
    recording: bf.Recording, path: Path, entries: Sequence[bf.Json], groups: bf.Json | str | None
) -> Iterator[bf.Recording]:
    """Events that name nobody are everybody's."""
    owned = [(_owner(entry, recording.name, groups), entry) for entry in entries]
    sampled = [
        (owner or recording.name.subject, e) for owner, e in owned if e.get("as") != "events"
    ]
    if not sampled:
        raise _invalid("'streams' lists only events.", "Add a signal or a physio stream.")
    for subject in dict.fromkeys(owner for owner, _ in sampled):
        own = [entry for owner, entry in sampled if owner == subject]
        first, *others = sorted(own, key=lambda entry: entry.get("as") == "physio")
        markers = [e for owner, e in owned if e.get("as") == "events" and owner in (None, subject)]
        is_signal = first.get("as") != "physio"
        datatype = recording.name.datatype or ("eeg" if is_signal else "beh")
        name = recording.name.replace(subject=subject, datatype=datatype)
        # The events go by the first one's name, and BIDS gives events no recording label.
        yield bf.Recording(_Stream(path, first, None, markers, entries), name)
        for entry in others:
            if entry.get("as") != "physio":
                message = f"'streams' gives subject {subject} more than one signal."
                raise _invalid(message, "Say whose each is with 'subject', or use 'as: physio'.")
            label = bf.to_label(
                entry.get("recording") or entry.get("type") or entry.get("name", "")
            )
            yield bf.Recording(
                _Stream(path, entry, first, (), entries), name.replace(recording=label)
            )


def _owner(entry: bf.Json, name: bf.BidsName, groups: bf.Json | str | None) -> str | None:
    if "member" not in entry:
        return _subject_label(entry["subject"]) if "subject" in entry else None
    members = _members(groups).get(name.session or "", [])
    if entry["member"] > len(members):
        raise _invalid(
            f"No group is named '{name.session}', or it has no member {entry['member']}.",
            "List the group under 'groups', and put its name in the pattern as {session}.",
        )
    return members[int(entry["member"]) - 1]


def _subject_label(stated: str | int) -> str:
    return str(stated).removeprefix("sub-")


def _members(groups: bf.Json | str | None) -> dict[str, list[str]]:
    listed = {} if groups is None or isinstance(groups, str) else groups
    return {bf.to_label(str(k)): [_subject_label(s) for s in v] for k, v in listed.items()}


def _in_group(
    recording: bf.Recording, groups: bf.Json | str | None, path: Path
) -> Iterator[bf.PlanItem]:
    """Members share a session label: their own, or else the group's name."""
    name = recording.name
    if groups == "session":
        found = [name.session] if name.session else []
    else:
        found = [group for group, members in _members(groups).items() if name.subject in members]
        found = [name.session] if name.session and name.session in found else found
    if len(found) > 1:
        raise _invalid(
            f"Subject {name.subject} is in the groups {bf.listing(found)}.",
            "Name each group after its session label, so that each recording has one group.",
        )
    if not found:
        yield recording
        if groups and name.subject != "emptyroom":
            message = f"Subject {name.subject} is in no group, so gets a date shift of their own."
            yield bf.Finding.warning("group.unlisted", message, "Check 'groups'.", path)
        return
    yield replace(
        recording,
        name=name.replace(session=name.session or found[0]),
        group=found[0],
        session_columns={**recording.session_columns, "group_id": found[0]},
    )
