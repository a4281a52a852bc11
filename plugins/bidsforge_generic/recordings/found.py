"""A file that a pattern took, and the files that belong with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.labels import Labels
from bidsforge_generic.patterns import compile_pattern, labels_of
from bidsforge_generic.settings import Settings


def formats_of(request: bf.Request) -> Sequence[bf.Format]:
    """A request that a program made by hand names none."""
    return request.formats or bf.load_plugins().formats


@dataclass(frozen=True)
class Refused:
    """A source that stands for a refusal, so that its recording fails alone."""

    path: Path
    finding: bf.Finding

    def open(self) -> bf.Content:
        raise bf.BidsforgeError.from_finding(self.finding)


@dataclass(frozen=True)
class Found:
    """``pieces`` are the texts of the pattern's placeholders; ``later`` the parts to join to it."""

    path: Path
    entry: Settings
    pieces: bf.Json
    name: bf.BidsName
    later: Sequence[Path] = ()

    @classmethod
    def of(cls, path: Path, entry: Settings, pieces: bf.Json) -> Found:
        with entry.request.blaming(*entry.keys):
            return cls(path, entry, pieces, entry.name(pieces))

    @property
    def paths(self) -> list[Path]:
        return [self.path, *self.later]

    def refused(self, finding: bf.Finding) -> bf.Recording:
        return bf.Recording(Refused(self.path, finding), self.name)


def files_of(recordings: Sequence[Path], others: Sequence[Path], request: bf.Request) -> set[Path]:
    """What the recordings are read from. Only those beside one of ``others`` are opened."""
    folders = {path.parent for path in others}
    contents = (opened(path, request) for path in recordings if path.parent in folders)
    return {file for content in contents if content for file in content.files}


def opened(source: object, request: bf.Request, reader: bf.Json | None = None) -> bf.Content | None:
    """None for what cannot be opened: the engine tries next, and says what is wrong with it."""
    try:
        if isinstance(source, Path):
            formats = formats_of(request)
            if reader is None:
                reader = bf.reader_settings(source, request.options, formats)
            content = bf.open_file(source, formats, reader)
        else:
            content = source.open()  # type: ignore[attr-defined]
        if isinstance(content, bf.Signal):
            content.header  # noqa: B018
    except Exception:
        return None
    return content


class Companions:
    """Finds the files that a setting names for each recording."""

    def __init__(self, request: bf.Request, labels: Labels) -> None:
        self.request, self.labels = request, labels
        self.root = request.source if request.source.is_dir() else request.source.parent
        self._matches: dict[str, list[tuple[Path, bf.Json]]] = {}

    @cached_property
    def _files(self) -> dict[str, Path]:
        return {path.relative_to(self.root).as_posix(): path for path in bf.find_files(self.root)}

    def find(self, pattern: str, path: Path, name: bf.BidsName) -> list[Path]:
        """With ``{stem}``, beside the recording at ``path``; with labels, from the source's top."""
        if "{" not in pattern:
            return [self.request.path(pattern)]
        if "{stem}" in pattern:
            beside = path.parent / pattern.replace("{stem}", path.stem)
            alike = (p for p in beside.parent.glob("*") if p.name.lower() == beside.name.lower())
            return [beside] if beside.is_file() else sorted(alike)
        if pattern not in self._matches:
            wanted = compile_pattern(pattern)
            matches = ((file, wanted.fullmatch(text)) for text, file in self._files.items())
            self._matches[pattern] = [(file, m.groupdict()) for file, m in matches if m]
        labels = labels_of(name)
        return [file for file, own in self._matches[pattern] if self.labels.select(own, labels)]

    def one(self, key: str, pattern: str, path: Path, name: bf.BidsName) -> Path | bf.Finding:
        """The one file for the setting ``key``: a warning for none, and an error for several."""
        files = self.find(pattern, path, name)
        if len(files) == 1:
            return files[0]
        if files:
            names = bf.listing(file.name for file in files)
            message = f"Several files match its '{key}', {pattern}: {names}."
            fix = "Add placeholders that tell them apart, or name one under 'exceptions'."
            return bf.Finding.error("study.several-companions", message, fix, path)
        message = f"No file matches its '{key}', {pattern}, so it is converted without."
        fix = f"Correct the pattern; or, if it has none, give it '{key}: null' under 'exceptions'."
        return bf.Finding.warning("study.no-companion", message, fix, path)
