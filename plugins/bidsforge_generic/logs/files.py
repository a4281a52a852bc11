"""Which files are a recording's log."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.patterns import compile_pattern

_WILD = re.compile(r"\{\w+\}|[*?]")


def find_logs(
    patterns: list[str], recording: bf.Recording, request: bf.Request
) -> list[list[Path]]:
    """For each part of the log, in order, the files that could be it."""
    parts: dict[str, list[Path]] = {}
    seen = set()
    for pattern in patterns:
        for path, part in _matches(pattern, recording, request):
            if path not in seen:
                seen.add(path)
                parts.setdefault(part, []).append(path)
    return [parts[part] for part in sorted(parts, key=_natural)]


def _natural(text: str) -> list[str]:
    return [piece.zfill(20) for piece in re.split(r"(\d+)", text.casefold())]


def _matches(
    pattern: str, recording: bf.Recording, request: bf.Request
) -> Iterator[tuple[Path, str]]:
    if not _WILD.search(pattern):
        yield request.path(pattern), ""
        return
    root = request.source if request.source.is_dir() else request.source.parent
    depth = 32 if "**" in pattern else len(re.findall(r"[/\\]", pattern))
    if "{stem}" in pattern:
        first = bf.paths_in(recording.source)[0]
        root, pattern = first.parent, pattern.replace("{stem}", first.stem)
        if (root / pattern).is_file():
            yield root / pattern, ""
            return
    wanted = compile_pattern(pattern)
    labels = {"acq": recording.name.entities.get("acq")} | vars(recording.name)
    ending = re.escape(re.split(r"[}*?/\\]", pattern)[-1])
    found = []
    for path in bf.find_files(root, f".*{ending}", depth):
        match = wanted.fullmatch(path.relative_to(root).as_posix())
        own = match.groupdict() if match else {}
        part = own.pop("part", "")
        own = {entity: _label(text) for entity, text in own.items()}
        if match and all(is_same_label(text, labels[entity]) for entity, text in own.items()):
            found.append((path, part, all(text == labels[e] for e, text in own.items())))
    # Where 1 and 01 both have a log, they are not the same person.
    exact = {part for _, part, is_exact in found if is_exact}
    yield from ((path, part) for path, part, is_exact in found if is_exact or part not in exact)


def _label(text: str) -> str:
    return bf.to_label(re.sub(r"^(sub|ses|task|acq)-", "", text))


def is_same_label(one: str, other: str | None) -> bool:
    """Whatever zeros pad their numbers, and whatever their letter case."""
    return other is not None and _natural(one) == _natural(other)
