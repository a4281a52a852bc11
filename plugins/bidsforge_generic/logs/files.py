"""Which files are a recording's log."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import bidsforge as bf
from bidsforge_generic.patterns import compile_pattern, label_in, labels_of

T = TypeVar("T")
_WILD = re.compile(r"\{\w+\}|[*?]")


def find_logs(
    patterns: list[str], recording: bf.Recording, request: bf.Request
) -> list[list[Path]]:
    """For each part of the log, in order, the files that could be it."""
    found: list[list[Path]] = []
    seen = set()
    source = recording.source
    for file in source.paths if isinstance(source, bf.Parts) else bf.paths_in(source)[:1]:
        parts: dict[str, list[Path]] = {}
        for pattern in patterns:
            for path, part in _matches(pattern, file, recording.name, request):
                if path not in seen:
                    seen.add(path)
                    parts.setdefault(part, []).append(path)
        found += in_order(parts)
    return found


def in_order(parts: dict[str, T]) -> list[T]:
    """No part comes before any, and 2 before 10."""
    return [parts[part] for part in sorted(parts, key=_natural)]


def _natural(text: str) -> list[str]:
    return [piece.zfill(20) for piece in re.split(r"(\d+)", text.casefold())]


def _matches(
    pattern: str, file: Path, name: bf.BidsName, request: bf.Request
) -> Iterator[tuple[Path, str]]:
    if not _WILD.search(pattern):
        yield request.path(pattern), ""
        return
    root = request.source if request.source.is_dir() else request.source.parent
    depth = 32 if "**" in pattern else len(re.findall(r"[/\\]", pattern))
    # The files of person 11 begin and end as those of person 1 do.
    stem = re.escape(file.stem)
    longer = {"{stem}*": rf"{stem}(?<=\d)\d", "*{stem}": rf"\d(?=\d){stem}"}
    others = [regex for text, regex in longer.items() if text in pattern]
    if "{stem}" in pattern:
        root, pattern = file.parent, pattern.replace("{stem}", file.stem)
        if (root / pattern).is_file():
            yield root / pattern, ""
            return
    wanted = compile_pattern(pattern)
    ending = re.escape(re.split(r"[}*?/\\]", pattern)[-1])
    files = bf.find_files(root, f".*{ending}", depth)
    files = (p for p in files if not any(re.search(o, p.name, re.IGNORECASE) for o in others))
    matches = [(p, m) for p in files if (m := wanted.fullmatch(p.relative_to(root).as_posix()))]
    for labels in _spellings(name, request):
        if found := _labelled(matches, labels):
            yield from found
            return


def _spellings(name: bf.BidsName, request: bf.Request) -> Iterator[bf.Json]:
    """The source's labels; then with the subject's new one, unless that is somebody's old one."""
    yield (labels := labels_of(name))
    new = request.published(name.subject or "")
    if bf.label_key(new) not in map(bf.label_key, request.options.get("subjects", {})):
        yield labels | {"subject": new}


def _labelled(matches: list[tuple[Path, re.Match[str]]], labels: bf.Json) -> list[tuple[Path, str]]:
    """Numbers count by value. But where 1 and 01 both have a log, they are two people."""
    alike, exact = [], []
    for path, match in matches:
        pieces = match.groupdict()
        part = pieces.pop("part", "")
        pairs = [(label_in(key, text), labels.get(key, "")) for key, text in pieces.items()]
        alike += [(path, part)] * all(bf.label_key(a) == bf.label_key(b) for a, b in pairs)
        exact += [(path, part)] * all(a == b for a, b in pairs)
    return exact + [pair for pair in alike if pair[1] not in {part for _, part in exact}]
