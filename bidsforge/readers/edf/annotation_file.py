"""An EDF+ file without a signal, such as a hypnogram."""

from __future__ import annotations

from collections.abc import Iterator

from bidsforge.findings import BidsforgeError
from bidsforge.modalities.content import Content
from bidsforge.modalities.staging import Stage
from bidsforge.model import Events, Recording
from bidsforge.names import BidsName
from bidsforge.readers.edf import annotation_lists
from bidsforge.readers.edf.header import EdfHeader


class AnnotationFile(Content):
    """Its events count from ``start``. It is no recording, so it cannot be written."""

    def __init__(self, edf: EdfHeader) -> None:
        self.edf, self.files = edf, [edf.path]
        self.start, self.identifiers = annotation_lists.first_moment(edf), edf.identifiers()

    def events(self, recording: Recording) -> Events:
        origin = annotation_lists.start_of(next(annotation_lists.records(self.edf), [])) or 0.0
        return annotation_lists.to_events(self.edf, [annotation_lists.Segment(origin, 0.0)], {})

    def header_text(self) -> Iterator[tuple[str, str]]:
        return self.edf.texts()

    def resolve(self, recording: Recording) -> BidsName:
        raise self._refusal()

    def write_data(self, recording: Recording, stage: Stage) -> None:
        raise self._refusal()

    def _refusal(self) -> BidsforgeError:
        return BidsforgeError(
            "format.no-signal",
            "The file holds annotations only, as a hypnogram does, and no signal.",
            "Convert the recording that it belongs to, and name this file under 'annotations'.",
            self.edf.path,
        )
