"""The protocol that every format follows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from bidsforge.findings import BidsforgeError, Finding
from bidsforge.formats.stage import Stage
from bidsforge.model import Events, Recording
from bidsforge.names import BidsName


class Content(ABC):
    """An opened source. Opening reads headers only, and holds no file open.

    ``start`` is the real time of the first sample, without a time zone. ``identifiers`` are the
    names and ids that the headers hold. ``files`` lists every source file. ``label`` is what
    messages call the source, where its first file's name would not tell.
    """

    start: datetime | None = None
    identifiers: frozenset[str] = frozenset()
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

    def sample_rate(self) -> float | None:
        """The rate at which ``events.tsv`` counts samples; None for no ``sample`` column."""
        return None


@dataclass(frozen=True)
class Format:
    """A file format: the endings of its main file, and of the files that only accompany it."""

    name: str
    extensions: tuple[str, ...]
    open: Callable[[Path], Content]
    companions: tuple[str, ...] = ()


def unreadable(path: Path, kind: str, cause: str) -> BidsforgeError:
    return BidsforgeError(
        "format.unreadable",
        f"Not a readable {kind} file: {cause}.",
        "Check that it is the right file and was copied whole.",
        path,
    )


def companion(header: Path, stated: str, role: str) -> Path:
    """The file that a header names. It must lie in the header's own folder."""
    name = stated.strip().replace("\\", "/").removeprefix("./")
    if "/" in name or name in ("", ".", "..") or "\0" in name:
        raise BidsforgeError(
            "format.outside-folder",
            f"The header's {role} is '{stated}', which points outside its folder.",
            "Put that file beside the header, and name it there without a path.",
            header,
        )
    if (exact := header.with_name(name)).is_file():
        return exact
    alike = [path for path in header.parent.iterdir() if path.name.casefold() == name.casefold()]
    if len(alike) == 1 and alike[0].is_file():
        return alike[0]
    renamed = header.with_suffix(Path(name).suffix)
    fix = (
        f"If '{renamed.name}' is that file renamed, correct the name inside the header."
        if renamed.is_file() and renamed != header
        else "Put it in the same folder."
    )
    raise BidsforgeError(
        "format.missing-companion", f"Its {role} '{name}' is missing.", fix, header
    )
