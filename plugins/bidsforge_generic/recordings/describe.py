"""One study's recordings, each under its own settings."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import bidsforge as bf
from bidsforge_generic import alignment, streams
from bidsforge_generic.effects import Effects
from bidsforge_generic.labels import Labels
from bidsforge_generic.options import ENGINE_KEYS
from bidsforge_generic.patterns import labels_of
from bidsforge_generic.recordings import empty_rooms, events, parts
from bidsforge_generic.recordings.annotations import AnnotationFile, unmistakable_pairs
from bidsforge_generic.recordings.bad_channels import BadChannels
from bidsforge_generic.recordings.channels import channel_edits
from bidsforge_generic.recordings.found import Companions, Found, formats_of, opened
from bidsforge_generic.settings import Settings

T = TypeVar("T")


class Describer:
    """``used`` collects the files that settings lead to."""

    def __init__(self, request: bf.Request) -> None:
        self.request = request
        self.labels = Labels(request)
        self.effects = Effects(request, self.labels)
        self.companions = Companions(request, self.labels)
        self.used: set[Path] = set()
        self._pairs: dict[Path, list[Path]] = {}
        self._log_owners: dict[Path, str | None] = {}
        self._loaded: dict[str, Any] = {}
        self._findings: list[bf.Finding] = []

    def plan(
        self,
        files: Sequence[Found],
        others: Sequence[Path] = (),
        rooms: Sequence[tuple[Path, bf.Json]] = (),
    ) -> Iterator[bf.PlanItem]:
        """``others`` are the files that no pattern took, among which annotations may be."""
        self._pair([*(file.path for file in files), *others])
        notes = {path for file in files for path in self._annotation_paths(file)}
        files = [file for file in files if file.path not in notes]
        for file in files:
            self.labels.add(labels_of(file.name), file.pieces, file.path)
            self.effects.note_file(file.entry, file.pieces)
        named = list(empty_rooms.named_rooms(rooms, self.request))
        every_room = [*named, *empty_rooms.stated_rooms(files, self.request)]
        for item in parts.gather(files, self.labels):
            yield from self._items(item, every_room) if isinstance(item, Found) else [item]
        yield from (self._recording(room.file, room.file.name, room.file.path) for room in named)
        yield from dict.fromkeys(self._findings)

    def settings_for(self, labels: bf.Json) -> Settings:
        """For what no entry of ``recordings`` takes."""
        self.labels.add(labels, {}, Path())
        settings = Settings(self.request).excepted(labels, self.labels)
        self.effects.note(settings, lambda: None)
        return settings

    def of_a_run(self, run: bf.Recording) -> bf.Recording:
        """An fMRI run with its log. Beside recordings, that is one with ``first_pulse``."""
        settings = self.settings_for(labels_of(run.name))
        is_for_runs = "first_pulse" in settings.values.get("alignment", {})
        if not (is_for_runs or "recordings" not in settings.values):
            return run
        run = alignment.attach(run, settings)
        self.used.update(bf.paths_in(run.details))
        own = {key: settings.values[key] for key in events.KEYS if key in settings.values}
        return replace(run, details=events.Details(run.details, [], own)) if own else run

    def table_findings(self) -> Iterator[bf.Finding]:
        for table in self._loaded.values():
            yield from table.findings() if isinstance(table, BadChannels) else ()

    def _items(self, file: Found, rooms: Sequence[empty_rooms.Room]) -> Iterator[bf.PlanItem]:
        settings = file.entry.excepted(labels_of(file.name), self.labels)
        bare = bf.Recording(file.path, file.name.replace(datatype=settings.datatype))
        with self.request.blaming(*file.entry.keys):
            items = list(
                streams.expand(bare, settings, lambda r: self._recording(file, r.name, r.source))
            )
        for item in items:
            if isinstance(item, bf.Recording):
                self.used.update(bf.paths_in(item.details))
                yield from empty_rooms.linked(item, file.path, rooms, self.labels)
            else:
                yield item

    def _recording(self, file: Found, name: bf.BidsName, source: Any) -> bf.Recording:
        # Runs that were parts, and people whom a stream names, are known only here.
        self.labels.add(labels_of(name), {}, file.path)
        settings = file.entry.excepted(labels_of(name), self.labels)
        values = settings.values
        reader = bf.reader_settings(file.path, values, formats_of(self.request))
        content = cache(lambda: opened(source, self.request, reader))
        self.effects.note(settings, content)
        self.effects.note_reader(settings, reader)
        hertz = values.get("line_frequency")
        mains = {"PowerLineFrequency": hertz} if hertz else {}
        recording = bf.Recording(
            bf.Parts(file.paths) if file.later else file.path,
            name.replace(datatype=name.datatype or settings.datatype),
            sidecar={**mains, **values.get("sidecar", {})},
            triggers=bf.Triggers(**values.get("triggers", {})),
            sfreq=values.get("sampling_frequency"),
            options={k: values.get(k) for k in ENGINE_KEYS if len(settings.keys_of(k)) > 1},
            reader=reader,
        )
        try:
            recording = replace(recording, channels=self._channels(file, name, settings, content))
            if name.subject != empty_rooms.SUBJECT:
                recording = self._of_a_person(recording, file, settings)
        except bf.BidsforgeError as error:
            # A mistake in the study file ends the call; any other fails this recording alone.
            if not (error.finding.rule.startswith("channels.") or isinstance(error, _OwnFault)):
                raise
            return replace(file, name=name).refused(error.finding.at(file.path))
        return recording if file.later else replace(recording, source=source)

    def _of_a_person(
        self, recording: bf.Recording, file: Found, settings: Settings
    ) -> bf.Recording:
        recording = replace(
            recording,
            electrodes=self._montage(file, recording.name, settings),
            codebook=self._load(settings, "codebook", self._codebook),
        )
        recording = alignment.attach(recording, settings)
        self._findings += alignment.shared_logs(recording, self._log_owners)
        notes = list(self._annotations(file, recording.name, settings))
        own = {key: settings.values[key] for key in events.KEYS if key in settings.values}
        if not (notes or own):
            return recording
        headers = filter(None, (opened(note.path, self.request) for note in notes))
        return replace(
            recording,
            details=events.Details(recording.details, notes, own),
            identifiers=frozenset().union(*(header.identifiers for header in headers)),
        )

    def _load(self, settings: Settings, key: str, load: Callable[[Any], T]) -> T | None:
        """Once for all the recordings that have the same value of a setting."""
        if key not in settings.values:
            return None
        known_by = json.dumps([key, settings.values[key]], default=str)
        if known_by not in self._loaded:
            with self.request.blaming(*settings.keys_of(key)):
                self._loaded[known_by] = load(settings.values[key])
        loaded: T = self._loaded[known_by]
        return loaded

    def _codebook(self, stated: str | bf.Json) -> bf.Codebook:
        return bf.load_codebook(self.request.path(stated) if isinstance(stated, str) else stated)

    def _channels(
        self,
        file: Found,
        name: bf.BidsName,
        settings: Settings,
        content: Callable[[], bf.Content | None],
    ) -> dict[str, bf.ChannelEdit]:
        def header() -> bf.Header | None:
            signal = content()
            return signal.header if isinstance(signal, bf.Signal) else None

        table = self._load(settings, "bad_channels", lambda v: BadChannels(v, self.request))
        bad = table.of(labels_of(name), self.labels) if table else []
        edits, findings = channel_edits(settings, bad, header)
        self._findings += [finding.at(file.path) for finding in findings]
        return edits

    def _montage(self, file: Found, name: bf.BidsName, settings: Settings) -> bf.Electrodes | None:
        stated = settings.values.get("montage", "")
        how = {"file": stated} if isinstance(stated, str) else stated
        if isinstance(stated, str) and not set(".{") & set(stated):
            return self._load(settings, "montage", bf.standard_montage)

        def read(path: Path) -> bf.Electrodes:
            return bf.read_electrodes(path, *map(how.get, ("system", "units", "description")))

        with self.request.blaming(*settings.keys_of("montage")):
            if "file" not in how:
                raise bf.BidsforgeError("study.invalid", "'montage' lacks 'file'.", "Add it.")
            if "{" not in how["file"]:
                return self._load(
                    settings, "montage", lambda _: read(self.request.path(how["file"]))
                )
            path = self._companion("montage", how["file"], file.path, name)
        try:
            return read(path) if path else None
        except bf.BidsforgeError as error:
            raise _OwnFault.from_finding(error.finding) from None

    def _companion(self, key: str, pattern: str, path: Path, name: bf.BidsName) -> Path | None:
        found = self.companions.one(key, pattern, path, name)
        if isinstance(found, Path):
            self.used.add(found)
            return found
        if found.severity == "error":
            raise _OwnFault.from_finding(found)
        self._findings.append(found)
        return None

    def _pair(self, paths: Sequence[Path]) -> None:
        folders = defaultdict(list)
        for path in paths if "annotations" not in self.request.options else ():
            folders[path.parent].append(path)
        for own in (own for own in folders.values() if len(own) > 1):
            self._pairs |= unmistakable_pairs(own, self.request)

    def _annotation_paths(self, file: Found) -> Iterator[Path]:
        """These are no recordings of their own, even where a pattern takes them."""
        settings = file.entry.excepted(labels_of(file.name), self.labels)
        if not _states_annotations(settings):
            yield from self._pairs.get(file.path, ())
        with self.request.blaming(*settings.keys_of("annotations")):
            for how in _annotation_settings(settings):
                found = self.companions.find(how["file"], file.path, file.name)
                yield from (path for path in found if path != file.path)

    def _annotations(
        self, file: Found, name: bf.BidsName, settings: Settings
    ) -> Iterator[AnnotationFile]:
        for part, path in enumerate(file.paths):
            for note in () if _states_annotations(settings) else self._pairs.get(path, ()):
                message = f"The annotations of {note.name} are added: its name and start agree."
                fix = "To leave them out, set 'annotations: []'."
                self._findings.append(bf.Finding.info("annotations.paired", message, fix, path))
                yield AnnotationFile(note, part, {})
            for how in _annotation_settings(settings):
                if part == 0 or "{stem}" in how["file"]:
                    own = self._companion("annotations", how["file"], path, name)
                    yield from [AnnotationFile(own, part, {**how, "file": None})] if own else []


class _OwnFault(bf.BidsforgeError):
    """A fault in a file that only this recording needs."""


def _states_annotations(settings: Settings) -> bool:
    return any("annotations" in layer.values for layer in settings.layers)


def _annotation_settings(settings: Settings) -> list[bf.Json]:
    stated = settings.values.get("annotations", [])
    listed = stated if isinstance(stated, list) else [stated]
    return [{"file": how} if isinstance(how, str) else how for how in listed]
