"""The second opinion: each source, read again by a library that shares no code with ours."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bidsforge.checks.independent.images import published_sidecar
from bidsforge.checks.independent.ours import Sampled, as_markers, filled_gaps, our_reading
from bidsforge.checks.independent.published import as_published
from bidsforge.checks.independent.wording import Wording
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.engine.plan import Job
from bidsforge.events.alignment.sample_grid import SKIP
from bidsforge.findings import Finding
from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.output_channels import edited_channels
from bidsforge.modalities.ephys.signal import Signal
from bidsforge.modalities.gaze.gaze import Gaze, PlacedGaze
from bidsforge.modalities.images.image import Image
from bidsforge.modalities.images.sidecar import is_defaced
from bidsforge.model import Event, Parts, Recording
from bidsforge.privacy.policy import Privacy
from bidsforge.second_opinion import coverage
from bidsforge.second_opinion.compare import channels
from bidsforge.second_opinion.compare.markers import marker_differences, used_streams
from bidsforge.second_opinion.compare.positions import position_differences
from bidsforge.second_opinion.compare.samples import sample_differences
from bidsforge.second_opinion.compare.triggers import trigger_differences
from bidsforge.second_opinion.coverage import Absent, Tally
from bidsforge.second_opinion.difference import Difference
from bidsforge.second_opinion.formats import read_source
from bidsforge.second_opinion.libraries import with_nibabel
from bidsforge.second_opinion.libraries.with_mne import quietly
from bidsforge.second_opinion.reading import Reading
from bidsforge.second_opinion.timeline import on_grid

_WORDING = Wording(
    "opinion",
    "bidsforge",
    "Look at the source in its own software. If bidsforge or its plugin is wrong, report it.",
)


class SecondOpinion:
    """Is shown each recording of a source, and counts those that another library has read."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.tally = dataset, Tally()
        #: The names and ids in the sources that it was shown.
        self.identifiers: set[str] = set()

    def on(
        self, job: Job, content: Content, recording: Recording, file: DataFile | None
    ) -> list[Finding]:
        """``recording`` is the job's as its plugin amended it, and ``file`` a signal's output."""
        if not isinstance(content, Sampled | Image):
            return []
        place = str(file or recording.name)
        # Findings may be public, even where the dataset keeps its identifiers.
        privacy = Privacy(words=job.privacy.words | content.identifiers | recording.identifiers)
        self.identifiers |= privacy.words
        try:
            with quietly():
                if isinstance(content, Image):
                    found = list(self._of_image(content, place))
                else:
                    theirs, differences = self._compare(content, recording, file)
                    found = list(_WORDING.findings(differences, theirs, place, privacy))
        except Absent as absent:
            return self._without(absent.reason, place)
        except Exception as error:  # Its text may hold the source's name.
            self.tally.add(coverage.BROKE_OFF)
            message = f"The comparison with another reader broke off ({type(error).__name__})."
            return [Finding.warning("opinion.failed", message, _WORDING.fix, place)]
        self.tally.add()
        return found

    def _without(self, reason: str, place: str) -> list[Finding]:
        self.tally.add(reason)
        if reason in (coverage.NO_READER, coverage.NOT_FETCHED):
            return []
        message = f"It had no second opinion: {reason}."
        return [Finding.info("opinion.none", message, "Only our own reader vouches for it.", place)]

    def _of_image(self, image: Image, place: str) -> Iterator[Finding]:
        sources = [f for f in image.files if f.name.lower().endswith(with_nibabel.ENDINGS)]
        if len(sources) != 1:
            raise Absent(coverage.COMPOSED if sources else coverage.NO_READER)
        if not self.dataset.is_fetched(place):
            raise Absent(coverage.NOT_FETCHED)
        images = map(with_nibabel.load, (self.dataset.root / place, sources[0]))
        found = {d.aspect: [d] for d in with_nibabel.image_differences(*images)}
        if is_defaced(published_sidecar(self.dataset, place)):
            found.pop("samples", None)  # Every voxel was compared, with allowance for the face.
        return _WORDING.warnings(found, "nibabel", place, Privacy())

    def _compare(
        self, content: Sampled, recording: Recording, file: DataFile | None
    ) -> tuple[Reading, list[Difference]]:
        source = recording.source
        is_file = isinstance(source, Path | Parts)
        content = content.inner if isinstance(content, PlacedGaze) else content
        candidates = read_source([source] if isinstance(source, Path) else content.files)
        ours = our_reading(content)
        theirs = _counterpart(content, ours, candidates, recording)
        pairs = channels.pair_channels(ours, theirs)
        if not is_file and (ours.n_samples != theirs.n_samples or len(pairs) < len(ours.traces)):
            raise Absent(coverage.COMPOSED)
        found = [
            *(channels.name_differences(ours, theirs, pairs) if is_file else ()),
            *channels.extent_differences(ours, theirs, pairs),
            *sample_differences(ours, theirs, pairs),
        ]
        events = [] if isinstance(content, Gaze) else list(content.events(recording))
        if isinstance(content, Signal):
            events, codes = _split_off_codes(content, events)
            names = _trigger_channels(content, recording, theirs, pairs)
            found += trigger_differences(codes, theirs, names, recording.triggers)
            ours = as_published(ours, content.header, recording, self.dataset, file)
            theirs = _placed(theirs, content, recording, file, pairs)
            found += channels.type_differences(ours, theirs, pairs)
            found += channels.filter_differences(ours, theirs)
        # The gaps of stamped samples have been held against the stamps.
        is_stamped = candidates[0].stamps is not None
        own = [m for m in as_markers(events) if not (is_stamped and m.label == SKIP)]
        ours = replace(ours, markers=[*ours.markers, *own])
        if not is_file:
            theirs = replace(theirs, markers=used_streams(ours.markers, theirs.markers))
        found += marker_differences(ours, theirs)
        return theirs, [*found, *position_differences(ours.positions, theirs.positions)]


def _counterpart(
    content: Sampled, ours: Reading, candidates: Sequence[Reading], recording: Recording
) -> Reading:
    """Of a file's recordings the one that is most like ours, on the timeline that we publish."""

    def unlikeness(theirs: Reading) -> tuple[int, int]:
        names = {trace.name for trace in theirs.traces} & {trace.name for trace in ours.traces}
        return len(ours.traces) != len(theirs.traces), -len(names)

    def placed(theirs: Reading) -> Reading:
        if theirs.stamps is not None:
            gaps = filled_gaps(content, ours, theirs.n_samples)
            theirs = on_grid(theirs, gaps, ours.sfreq)
        return theirs.at_rate(ours.sfreq) if _is_retimed(content, recording) else theirs

    def distance(theirs: Reading) -> tuple[int, int]:
        differences = sample_differences(ours, theirs, channels.pair_channels(ours, theirs))
        return len(list(differences)), abs(theirs.n_samples - ours.n_samples)

    least = min(map(unlikeness, candidates))
    alike = [placed(theirs) for theirs in candidates if unlikeness(theirs) == least]
    return alike[0] if len(alike) == 1 else min(alike, key=distance)


def _is_retimed(content: Sampled, recording: Recording) -> bool:
    """A reader cannot vouch for a rate of its own; a plugin's recipe for a source can."""
    if not isinstance(content, Signal):
        return False
    is_declared = any(f.rule == "signal.rate-corrected" for f in content.header.findings)
    return is_declared and bool(recording.sfreq or not isinstance(recording.source, Path | Parts))


def _split_off_codes(
    signal: Signal, events: Sequence[Event]
) -> tuple[list[Event], list[tuple[float, int]]]:
    """The events that are the file's own markers, and the codes from its trigger channels."""
    annotated = Counter((event.onset, event.trial_type) for event in signal.markers())
    markers, codes = [], []
    for event in events:
        key = (event.onset, event.trial_type)
        annotated[key] -= 1
        is_code = annotated[key] < 0 and event.trial_type == str(event.value)
        if is_code and isinstance(event.value, int) and event.onset is not None:
            codes.append((event.onset, event.value))
        else:
            markers.append(event)
    return markers, codes


def _trigger_channels(
    signal: Signal, recording: Recording, theirs: Reading, pairs: channels.Pairs
) -> dict[str, int]:
    """Those that the study names; or else those that either reader takes for one."""
    header, how = signal.header, recording.triggers
    if how.lines or how.channels is not None:
        named = {*(how.lines or how.channels or ())}
        return {header.names[n]: place for n, place in pairs.items() if header.names[n] in named}
    return {
        header.names[n]: pairs[n]
        for n, channel in edited_channels(header, recording).items()
        if n in pairs
        if channel.type == "TRIG"
        or (theirs.traces[pairs[n]].types == ("TRIG",) and channel.type == header.channels[n].type)
    }


def _placed(
    theirs: Reading,
    signal: Signal,
    recording: Recording,
    file: DataFile | None,
    pairs: channels.Pairs,
) -> Reading:
    """With only those positions that the dataset should have from the file, by our names."""
    header, points = signal.header, theirs.positions.points
    # Beside MEG, the positions of electrodes stay in the recording itself.
    is_from_file = file is not None and file.name.datatype != "meg" and not recording.electrodes
    kept = edited_channels(header, recording) if is_from_file else {}
    names = {theirs.traces[pairs[n]].name: header.names[n] for n in kept if n in pairs}
    own = {names[name]: point for name, point in points.items() if name in names}
    return replace(theirs, positions=replace(theirs.positions, points=own))
