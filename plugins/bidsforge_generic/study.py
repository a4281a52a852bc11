"""Finding a study's recordings."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import bidsforge as bf
from bidsforge_generic import behaviour
from bidsforge_generic.patterns import compile_pattern
from bidsforge_generic.recordings.annotations import holds_only_annotations
from bidsforge_generic.recordings.describe import Describer
from bidsforge_generic.recordings.found import Found
from bidsforge_generic.recordings.found import formats_of as formats_of
from bidsforge_generic.settings import Settings
from bidsforge_generic.unmatched import idle_entries, is_companion, unmatched_files
from bidsforge_generic.unsupported import left_out, only_unsupported, unsupported_among

#: The keys that say where the files of a folder are, other than images.
PATTERN_KEYS = frozenset({"recordings", "behaviour"})


def is_one_recording(request: bf.Request) -> bool:
    """Whether the source is a file, or a folder that a format takes as a whole."""
    source = request.source
    if source.is_file():
        return True
    is_whole = any(f.folder_holds and f.claims(source) for f in formats_of(request))
    return is_whole and not ("recordings" in request.options and _exports(source, request))


def _exports(folder: Path, request: bf.Request) -> list[Path]:
    """What a recording's folder holds of it in other formats, for a pattern to take instead."""
    formats = formats_of(request)
    owner = bf.format_of(folder, formats) if folder.is_dir() else None
    endings = owner.companions if owner else ()
    inside = bf.find_files(folder, depth=0) if endings else ()
    return [p for p in inside if p.suffix.lower() in endings and bf.format_of(p, formats)]


def candidates(request: bf.Request, depth: int = 32) -> Iterator[Path]:
    return bf.find_files(request.source, depth=depth, formats=formats_of(request))


def plan_file(path: Path, describer: Describer) -> Iterator[bf.PlanItem]:
    """One recording, which the command line names."""
    request = describer.request
    alike = re.escape(path.name[:2]) + r".*\.[eb]df"
    beside = [other for other in bf.find_files(path.parent, alike, depth=0) if other != path]
    yield from describer.plan([Found.of(path, Settings(request), {})], beside)
    for key in sorted(request.options.keys() & {*PATTERN_KEYS, "empty_room"}):
        message = f"'{key}' has no effect, as the source is one recording."
        yield request.no_effect([key], message, "Convert the study's folder, with --subject.")
    for other in candidates(request, depth=0) if path != request.source else ():
        if other not in describer.used and holds_only_annotations(other, request):
            message = "These annotations are left out: their name or start is not the recording's."
            fix = f"If they are its own, pass --set annotations={other.name}."
            yield bf.Finding.warning("study.unmatched", message, fix, other)
        elif other != path and _may_accompany(other):
            message, fix = "Only the recording beside it is converted.", "Convert it by its name."
            yield bf.Finding.warning("study.unmatched", message, fix, other)
        yield from map(left_out, unsupported_among([other], request))


def lone_recording(request: bf.Request) -> Path | None:
    """A folder that holds one recording, with its companions, is as good as that recording."""
    if not request.subject or PATTERN_KEYS & request.options.keys():
        return None
    found = (p for p in candidates(request, depth=0) if bf.format_of(p, formats_of(request)))
    ordered = sorted(found, key=_may_accompany)
    paths = list(islice((p for p in ordered if not holds_only_annotations(p, request)), 2))
    paths = [path for path in paths if not _may_accompany(path)] or paths
    has_folders = paths and any(p.is_dir() and p not in paths for p in request.source.iterdir())
    return paths[0] if len(paths) == 1 and not has_folders else None


def _may_accompany(path: Path) -> bool:
    """Physiology lies beside a recording, and Homer's file beside its SNIRF export."""
    return path.suffix.lower() in (".acq", ".nirs")


def plan_study(describer: Describer) -> Iterator[bf.PlanItem]:
    request = describer.request
    if lone := lone_recording(request):
        yield from plan_file(lone, describer)
        return
    if not PATTERN_KEYS & request.options.keys():
        if refusal := only_unsupported(request):
            raise bf.BidsforgeError.from_finding(refusal)
        raise bf.BidsforgeError(
            "study.invalid",
            "To convert a folder, the study file must say where its recordings are.",
            "Add 'recordings', with a pattern such as \"{subject}/{task}.bdf\".",
            request.study_file or request.source,
        )
    entries = [Settings(request, n) for n in range(len(request.options.get("recordings", ())))]
    paths = _Paths(request)
    for text in request.options.get("ignore", ()):
        paths.take(text if "/" in text else f"**/{text}", "ignore", companions=True)
    stated = request.options.get("empty_room", [])
    texts = [stated] if isinstance(stated, str) else stated
    rooms = [room for text in texts for room in paths.take(text, "empty_room")]
    files = [
        Found.of(path, entry, pieces)
        for entry in entries
        for path, pieces in paths.take(entry.own["pattern"], *entry.keys)
    ]
    files.sort(key=lambda file: paths.order[file.path])
    yield from describer.plan(files, list(paths.left.values()), rooms)
    logs = list(behaviour.plan(request, describer.settings_for))
    yield from logs
    used = {*describer.used, *bf.paths_in(logs)}
    left = [path for path in paths.unmatched() if path not in used]
    matched = [*(file.path for file in files), *(path for path, _ in rooms)]
    yield from unmatched_files(left, matched, entries, request)
    yield from idle_entries(entries, files, request)
    yield from paths.findings


class _Paths:
    """The source's files. Each goes to the first pattern that matches it."""

    def __init__(self, request: bf.Request) -> None:
        self.request = request
        whole = list(without_later_parts(list(candidates(request))))
        self._exports = {path: own for path in whole if (own := _exports(path, request))}
        found = [each for path in whole for each in (path, *self._exports.get(path, ()))]
        self.order = {path: place for place, path in enumerate(found)}
        self.left = {path.relative_to(request.source).as_posix(): path for path in found}
        self.findings: list[bf.Finding] = []

    def take(
        self, text: str, *keys: object, companions: bool = False
    ) -> Sequence[tuple[Path, bf.Json]]:
        """The files that match, each with the texts of its placeholders."""
        with self.request.blaming(*keys):
            pattern = compile_pattern(text)
        formats = formats_of(self.request)
        taken = [
            (self.left.pop(relative), match.groupdict())
            for relative, path in list(self.left.items())
            if (match := pattern.fullmatch(relative))
            and (companions or not is_companion(path, formats))
        ]
        if not taken and len(keys) == 1:
            message = f"'{text.removeprefix('**/')}' of '{keys[0]}' matches no file."
            fix = "Give the path of files, such as pilot/**/* for all that a folder holds."
            self.findings.append(self.request.no_effect(keys, message, fix))
        return taken

    def unmatched(self) -> list[Path]:
        """A folder and the exports in it are one recording, which any of them can stand for."""
        left = set(self.left.values())
        for folder, exports in self._exports.items():
            left -= {*exports} if left >= {*exports} else {folder, *exports}
        return [path for path in self.left.values() if path in left]


def without_later_parts(paths: list[Path]) -> Iterator[Path]:
    """``run-1.fif`` beside ``run.fif`` is the second part of that recording."""
    present = set(paths)
    for path in paths:
        first = path.with_name(re.sub(r"-\d+(?=\.fif$)", "", path.name, flags=re.IGNORECASE))
        if first == path or first not in present or not _continues(first, path):
            yield path


def _continues(first: Path, path: Path) -> bool:
    try:
        return path in bf.open_file(first).files
    except bf.BidsforgeError:
        return False
