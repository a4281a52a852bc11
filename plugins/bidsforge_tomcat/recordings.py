"""The files of one person in one task."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import bidsforge as bf
from bidsforge_tomcat import contents, facts
from bidsforge_tomcat.behaviour import BehaviourSource
from bidsforge_tomcat.events import TaskLog
from bidsforge_tomcat.release import Feed, Seat, Take

_NOISE = bf.ChannelEdit(status="bad", status_description="The project treats it as noise")


@dataclass(frozen=True)
class Files:
    """``name`` has the subject, session and task. ``session`` is the row of ``sessions.tsv``."""

    seat: Seat
    take: Take
    name: bf.BidsName
    session: Mapping[str, bf.Cell]
    units: Mapping[str, str]

    @property
    def task(self) -> TaskLog:
        return TaskLog(self.seat.task, self.seat.station, self.take.span, self.take.log)

    def recordings(self) -> Iterator[bf.Recording]:
        signals = [*self._eeg(), *self._fnirs()]
        # Physio files go beside the first of these, and count their StartTime from it.
        name, origin = self.name.replace(datatype="beh"), self.take.span.start
        if signals and isinstance(host := signals[0].source, contents.Cut):
            name, origin = signals[0].name, host.feed.first
        physio = list(self._physio(name, origin))
        yield from (*signals, *physio)
        # A filtered copy of raw data does not repeat the raw dataset's behaviour.
        is_copy = bool(self.take.measured)
        is_wanted = self.task.has_states or (self.take.log is not None and not signals)
        if (is_wanted and not is_copy) or (physio and not signals):
            source = BehaviourSource(self.task, self._label("behaviour"))
            yield self._recording(source, self.name.replace(datatype="beh"), {}, self.task)

    def _eeg(self) -> Iterator[bf.Recording]:
        if cut := self._cut(contents.Eeg, "eeg", list(facts.EEG)):
            name = self.name.replace(datatype="eeg", suffix="eeg", extension=".vhdr")
            is_noisy = self.seat.group >= facts.FIRST_NOISY_EXTRAS
            noisy = [facts.EEG[c] for c in cut.columns if is_noisy and c in facts.EXTRA_EEG]
            filters = self._filters({"Notch": {"Frequency (Hz)": 60}})
            recording = self._recording(cut, name, {**facts.EEG_SIDECAR, **filters}, self.task)
            yield replace(recording, channels=dict.fromkeys(noisy, _NOISE))

    def _fnirs(self) -> Iterator[bf.Recording]:
        """One SNIRF file cannot mix intensity and haemoglobin, and still be read."""
        name = self.name.replace(datatype="nirs", suffix="nirs", extension=".snirf")
        for columns, acq in ((facts.INTENSITY, "intensity"), (facts.HAEMOGLOBIN, "hb")):
            if cut := self._cut(contents.Fnirs, "fnirs", columns):
                band = {"Band-pass": {"Low cutoff (Hz)": 0.01, "High cutoff (Hz)": 0.2}}
                sidecar = {**facts.NIRS_SIDECAR, **(self._filters(band) if acq == "hb" else {})}
                cut = replace(cut, label=f"{cut.label}/{acq}")
                yield self._recording(cut, name.replace(acq=acq), sidecar, self.task)

    def _filters(self, filters: bf.Json) -> bf.Json:
        return {"SoftwareFilters": filters} if self.take.derivative else {}

    def _physio(self, host: bf.BidsName, origin: float) -> Iterator[bf.Recording]:
        name = host.replace(suffix="physio", extension=".tsv.gz")
        for label, kind, stream, columns, sidecar in (
            ("autonomic", contents.Physiology, "eeg", ["aux_ekg", "aux_gsr"], {}),
            ("ekg", contents.Physiology, "ekg", facts.COLUMNS["ekg"], {}),
            ("gsr", contents.Physiology, "gsr", facts.COLUMNS["gsr"], {}),
            ("eye1", contents.Gaze, "gaze", facts.GAZE, facts.GAZE_SIDECAR),
        ):
            if cut := self._cut(kind, stream, columns):
                source = replace(cut, origin=origin, measured=None)
                yield self._recording(source, name.replace(recording=label), sidecar, None)

    def _cut(
        self, kind: type[contents.Samples], stream: str, wanted: Sequence[str]
    ) -> contents.Cut | None:
        feed: Feed | None = self.take.feeds.get(stream)
        if feed is None or not (columns := [c for c in wanted if c in feed.columns]):
            return None
        measured = self.take.measured.get(facts.FLAGS[stream])
        label = self._label(stream)
        return contents.Cut(kind, feed, columns, self.units, self.take.span, label, 0.0, measured)

    def _label(self, stream: str) -> str:
        parts = (self.take.derivative, self.name.session, self.seat.station, self.seat.task, stream)
        return "/".join(filter(None, parts))

    def _recording(
        self, source: bf.Source, name: bf.BidsName, sidecar: bf.Json, details: Any
    ) -> bf.Recording:
        common = {
            "TaskName": name.task,
            "TaskDescription": facts.TASKS[self.seat.task][1],
            "InstitutionName": "University of Arizona",
            "Station": self.seat.station,
        }
        return bf.Recording(
            source,
            name.replace(derivative=self.take.derivative),
            sidecar={**common, **sidecar},
            triggers=bf.Triggers(channels=[]),
            group=self.seat.group,
            session_columns=self.session,
            details=details,
        )
