"""Near-infrared spectroscopy: what a format or a plugin has to supply."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidsforge.findings import BidsforgeError, Finding, listing, suggest
from bidsforge.formats import nirs_sidecars, snirf_writer
from bidsforge.formats.content import Content
from bidsforge.formats.stage import BLOCK_BYTES, Stage
from bidsforge.model import Events, Recording
from bidsforge.names import BidsName

_KINDS = ("intensity", "dOD", "HbO", "HbR")


@dataclass(frozen=True)
class NirsChannel:
    """One measurement between two optodes, which are named as in the ``Probe``.

    ``kind`` is ``intensity`` or ``dOD`` (optical density), which need a ``wavelength`` in nm, or
    ``HbO`` or ``HbR``. A file that is read may hold others.
    """

    source: str
    detector: str
    kind: str = "intensity"
    wavelength: float | None = None
    unit: str | None = None
    low_cutoff: float | None = None
    high_cutoff: float | None = None


@dataclass(frozen=True)
class Probe:
    """Optode and landmark positions by name, in ``units``, and the wavelengths in nm.

    A template's positions are the same for everybody, rather than measured. Positions with two
    coordinates are a flat layout.
    """

    sources: Mapping[str, Sequence[float]]
    detectors: Mapping[str, Sequence[float]]
    wavelengths: Sequence[float]
    units: str = "mm"
    system: str = "Other"
    description: str | None = None
    landmarks: Mapping[str, Sequence[float]] = field(default_factory=dict)
    is_template: bool = False

    def numbers(self, channel: NirsChannel) -> tuple[int, int]:
        """A channel's source and detector, counted from 1."""
        source, detector = list(self.sources), list(self.detectors)
        return source.index(channel.source) + 1, detector.index(channel.detector) + 1


@dataclass(frozen=True)
class NirsHeader:
    """``sidecar`` holds BIDS values that the source itself states. Samples that are not
    ``evenly_spaced`` have ``sfreq`` as their mean rate.
    """

    channels: Sequence[NirsChannel]
    probe: Probe
    sfreq: float
    n_samples: int
    dtype: str = "float64"
    sidecar: Mapping[str, Any] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    evenly_spaced: bool = True

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq

    @property
    def names(self) -> list[str]:
        """As MNE names them: ``S1_D2 760``, ``S1_D2 hbo``."""
        return [self._name(channel) for channel in self.channels]

    def _name(self, channel: NirsChannel) -> str:
        source, detector = self.probe.numbers(channel)
        light = f"{int(channel.wavelength)}" if channel.wavelength else ""
        kind = "" if channel.kind in ("intensity", "dOD") else channel.kind.lower()
        return " ".join(filter(None, (f"S{source}_D{detector}", light, kind)))


class Nirs(Content):
    """Subclass this with ``read_header`` and ``blocks``; it is then written as SNIRF."""

    @abstractmethod
    def read_header(self) -> NirsHeader: ...

    @abstractmethod
    def blocks(self) -> Iterator[NDArray[Any]]:
        """Samples by channels, start to end, in each channel's unit; NaN where one is missing."""

    def markers(self) -> Events:
        """Events that go into the SNIRF file as well as ``events.tsv``."""
        return Events()

    @cached_property
    def header(self) -> NirsHeader:
        return self.read_header()

    def spans(self) -> Iterator[tuple[int, int]]:
        """Start and stop samples that cut the recording into blocks of a bounded size."""
        step, total = max(1, BLOCK_BYTES // (8 * len(self.header.channels))), self.header.n_samples
        return ((start, min(start + step, total)) for start in range(0, total, step))

    def check_writable(self) -> None:
        """Refuse a header that would give a SNIRF file that other programs cannot read."""
        if problem := next(_problems(self.header), None):
            raise BidsforgeError(
                "nirs.invalid", f"It cannot be written as SNIRF: {problem}.", "Check the source."
            )

    def resolve(self, recording: Recording) -> BidsName:
        name = recording.name
        if name.datatype not in ("", "nirs"):
            message = f"This recording cannot be stored as '{name.datatype}'."
            raise BidsforgeError("signal.datatype", message, suggest(name.datatype, ["nirs"]))
        if not (name.subject and name.task):
            raise BidsforgeError(
                "name.incomplete",
                f"The recording needs a {'task' if name.subject else 'subject'} label.",
                "Pass --subject and --task, or put {subject} and {task} in the pattern.",
            )
        self.check_writable()
        nirs_sidecars.edited(self.header, recording)
        return name.replace(datatype="nirs", suffix="nirs", extension=".snirf")

    def write_data(self, recording: Recording, stage: Stage) -> None:
        with stage.path(recording.name) as path:
            snirf_writer.write(self, path, recording.name.subject or "", stage.privacy)
        stage.list_scan(recording.name, self.start)

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        nirs_sidecars.write(self.header, recording, stage)

    def events(self, recording: Recording) -> Events:
        return self.markers()

    def extras(self, recording: Recording) -> Iterable[Recording | Finding]:
        return self.header.findings

    def sample_rate(self) -> float | None:
        return self.header.sfreq if self.header.evenly_spaced else None


class ArrayNirs(Nirs):
    """A recording held in memory: ``data`` is samples by channels."""

    def __init__(
        self,
        data: NDArray[Any],
        channels: Sequence[NirsChannel],
        probe: Probe,
        sfreq: float,
        markers: Events | None = None,
    ) -> None:
        self.data, self.channels, self.probe, self.sfreq = data, channels, probe, sfreq
        self._markers = markers or Events()

    def read_header(self) -> NirsHeader:
        return NirsHeader(
            self.channels, self.probe, self.sfreq, len(self.data), self.data.dtype.name
        )

    def blocks(self) -> Iterator[NDArray[Any]]:
        return (self.data[start:stop] for start, stop in self.spans())

    def markers(self) -> Events:
        return self._markers


def _problems(header: NirsHeader) -> Iterator[str]:
    probe = header.probe
    if header.n_samples < 2 or not header.channels or not 0 < header.sfreq < np.inf:
        yield "it needs a channel, two samples and a rate"
    if probe.units not in snirf_writer.METRES:
        yield f"its positions are in '{probe.units}', not in {listing(snirf_writer.METRES)}"
    if {len(p) for p in (*probe.sources.values(), *probe.detectors.values())} not in ({2}, {3}):
        yield "its optodes must all have two coordinates, or all three"
    for channel in header.channels:
        pair = f"{channel.source}-{channel.detector}"
        if channel.source not in probe.sources or channel.detector not in probe.detectors:
            yield f"the probe lacks an optode of channel {pair}"
        if channel.kind not in _KINDS:
            yield f"channel {pair} is of the kind '{channel.kind}', not {listing(_KINDS)}"
        if channel.kind in _KINDS[:2] and channel.wavelength not in probe.wavelengths:
            yield f"the wavelength of channel {pair} is not one of the probe's"
    if len({channel.kind.startswith("Hb") or channel.kind for channel in header.channels}) > 1:
        yield "it mixes intensity, optical density or haemoglobin, which need a file each"
    if len(set(header.names)) < len(header.channels):
        yield "two channels measure the same thing between the same optodes"
