"""Near-infrared spectroscopy: what a format or a plugin has to supply."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from bidsforge.findings import BidsforgeError, Finding, suggest
from bidsforge.modalities.content import Content, check_length
from bidsforge.modalities.nirs import portability, sidecars, snirf_writer
from bidsforge.modalities.nirs.header import NirsChannel, NirsHeader, Probe
from bidsforge.modalities.staging import BLOCK_BYTES, Stage
from bidsforge.model import Events, Recording
from bidsforge.names import BidsName

EXTENSION = ".snirf"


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
        if problem := next(snirf_writer.problems(self.header), None):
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
        check_length(self.header.shortfall, self.header.duration, recording)
        sidecars.edited(self.header, recording)
        return name.replace(datatype="nirs", suffix="nirs", extension=EXTENSION)

    def write_data(self, recording: Recording, stage: Stage) -> None:
        with stage.path(recording.name) as path:
            subject = recording.name.subject or ""
            who = snirf_writer.identity(subject, self.start, stage.privacy, self.zone)
            snirf_writer.write(path, self.header, self.blocks(), self.markers(), who, stage.privacy)
        stage.list_scan(recording.name, self.start, self.zone)

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        sidecars.write(self.header, recording, stage)

    def events(self, recording: Recording) -> Events:
        return self.markers()

    def extras(self, recording: Recording) -> Iterable[Recording | Finding]:
        header = self.header
        cut = check_length(header.shortfall, header.duration, recording)
        return [*header.findings, *cut, *portability.findings(header)]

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
