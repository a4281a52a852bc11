"""Finding a study's recordings."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import bidsforge as bf
from bidsforge_generic import alignment, streams
from bidsforge_generic.patterns import compile_pattern
from bidsforge_generic.settings import Settings


def formats_of(request: bf.Request) -> Sequence[bf.Format]:
    """A request that a program made by hand names none."""
    return request.formats or bf.load_plugins().formats


def is_one_recording(request: bf.Request) -> bool:
    """Whether the source is a file, or a folder that a format takes as a whole."""
    source = request.source
    return source.is_file() or any(f.folder_holds and f.claims(source) for f in formats_of(request))


def candidates(request: bf.Request, depth: int = 32) -> Iterator[Path]:
    return bf.find_files(request.source, depth=depth, formats=formats_of(request))


def plan_file(request: bf.Request) -> Iterator[bf.PlanItem]:
    return _items(Settings(request), request.source, {})


def _items(settings: Settings, path: Path, labels: bf.Json) -> Iterator[bf.PlanItem]:
    recording = alignment.attach(settings.recording(path, labels), settings)
    return streams.expand(recording, settings)


def lone_recording(request: bf.Request) -> Path | None:
    """A folder that holds one recording, with its companions, is as good as that recording."""
    found = (p for p in candidates(request, depth=0) if bf.format_of(p, formats_of(request)))
    paths = (
        list(islice(found, 2)) if request.subject and "recordings" not in request.options else []
    )
    has_folders = paths and any(p.is_dir() and p not in paths for p in request.source.iterdir())
    return paths[0] if len(paths) == 1 and not has_folders else None


def plan_study(request: bf.Request) -> Iterator[bf.PlanItem]:
    if lone := lone_recording(request):
        yield from _items(Settings(request), lone, {})
        return
    if "recordings" not in request.options:
        raise bf.BidsforgeError(
            "study.invalid",
            "To convert a folder, the study file must say where its recordings are.",
            "Add 'recordings', with a pattern such as \"{subject}/{task}.bdf\".",
            request.study_file or request.source,
        )
    entries = [Settings(request, n) for n in range(len(request.options["recordings"]))]
    patterns = [_compiled(entry) for entry in entries]
    ignored = [
        compile_pattern(glob if "/" in glob else f"**/{glob}")
        for glob in request.options.get("ignore", ())
    ]
    matched: list[Path] = []
    unmatched: list[Path] = []
    used: set[Path] = set()
    for path in without_later_parts(list(candidates(request))):
        relative = path.relative_to(request.source).as_posix()
        if any(glob.fullmatch(relative) for glob in ignored):
            continue
        fits = (
            (entry, pattern.fullmatch(relative))
            for entry, pattern in zip(entries, patterns, strict=True)
        )
        entry, match = next(((entry, match) for entry, match in fits if match), (None, None))
        if entry and match and not _is_companion(path, formats_of(request)):
            matched.append(path)
            with request.blaming(*entry.keys):
                items = list(_items(entry, path, match.groupdict()))
            used.update(bf.paths_in([i.details for i in items if isinstance(i, bf.Recording)]))
            yield from items
        else:
            unmatched.append(path)
    yield from _unmatched([path for path in unmatched if path not in used], matched, request)


def _compiled(entry: Settings) -> re.Pattern[str]:
    with entry.request.blaming(*entry.keys):
        return compile_pattern(entry.own["pattern"])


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


def _is_companion(path: Path, formats: Sequence[bf.Format]) -> bool:
    return not bf.format_of(path, formats) and any(
        path.suffix.lower() in f.companions for f in formats
    )


def _unmatched(
    paths: Sequence[Path], matched: Sequence[Path], request: bf.Request
) -> Iterator[bf.Finding]:
    folders = {path.parent for path in matched}
    named = {Path(text).name for text in _texts(request.options)}
    for path in paths:
        if (
            path == request.study_file
            or path.name in named
            or (_is_companion(path, formats_of(request)) and path.parent in folders)
        ):
            continue
        yield bf.Finding(
            "study.unmatched",
            "warning" if bf.format_of(path, formats_of(request)) else "info",
            "No pattern matches this file, so it is not converted.",
            "Add a pattern under 'recordings', or list it under 'ignore'.",
            str(path),
        )


def _texts(value: object) -> Iterator[str]:
    """Every string in the options; some are the names of tables and codebooks."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
