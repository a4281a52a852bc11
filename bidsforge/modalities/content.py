"""The protocol that every format follows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding
from bidsforge.modalities.staging import Stage
from bidsforge.model import Events, Recording
from bidsforge.names import BidsName
from bidsforge.privacy.policy import Privacy


class Content(ABC):
    """An opened source. Opening reads headers only, and holds no file open.

    ``start`` is the real time of the first sample, without a time zone; ``zone`` is the one that
    it is in, where the source says. ``identifiers`` are the names and ids that the headers hold.
    ``files`` lists every source file. ``label`` is what messages call the source, where its first
    file's name would not tell.
    """

    start: datetime | None = None
    zone: tzinfo | None = None
    identifiers: frozenset[str] = frozenset()
    #: Those of ``identifiers`` that stand in a free remark, and may be ordinary words.
    remarked: frozenset[str] = frozenset()
    files: Sequence[Path] = ()
    label: str = ""

    @abstractmethod
    def resolve(self, recording: Recording) -> BidsName:
        """The main output's full name. Refuse here whatever headers show to be impossible."""

    @abstractmethod
    def write_data(self, recording: Recording, stage: Stage) -> None:
        """Write the data files, de-identified. A rerun skips this while the source is unchanged."""

    def write_sidecars(self, recording: Recording, stage: Stage) -> None:
        """Write what describes the data files."""
        if recording.sidecar:
            stage.write_json(recording.name.replace(extension=".json"), recording.sidecar)

    def events(self, recording: Recording) -> Events:
        """The events as recorded."""
        return Events()

    def extras(self, recording: Recording) -> Iterable[Recording | Finding]:
        """Further outputs of the same job, and what came up in reading."""
        return ()

    def header_text(self) -> Iterable[tuple[str, str]]:
        """Each free-text field's name and text, for the privacy check to search."""
        return ()

    def own_privacy(self, privacy: Privacy, recording: Recording) -> Privacy:
        """The person's de-identification, with what only this source can add or spare."""
        return privacy

    def sample_rate(self) -> float | None:
        """The rate at which ``events.tsv`` counts samples; None for no ``sample`` column."""
        return None


def check_length(shortfall: str | None, duration: float, recording: Recording) -> list[Finding]:
    """Refuse a source that is cut short, or warn of it where that is allowed."""
    if shortfall is None:
        return []
    message = f"The file is truncated: {shortfall}."
    if not recording.allow_truncated:
        fix = "Copy it again, or pass --set allow_truncated=true to convert what is there."
        raise BidsforgeError("format.truncated", message, fix)
    return [Finding.warning("format.truncated", message, f"The first {duration:g} s are kept.")]
