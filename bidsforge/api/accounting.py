"""Naming the files of a source that a plan leaves out."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bidsforge.engine.fingerprint import paths_in
from bidsforge.engine.study.copies import plan_copies
from bidsforge.findings import BidsforgeError, Finding, listing, plural
from bidsforge.model import Parts, PlanItem, Recording, Request
from bidsforge.readers.registry import BUILT_IN, open_file
from bidsforge.readers.source_folder import find_files

_FIX = (
    "If they hold data, name them as the plugin's page describes. To keep them as they are, "
    "list them under 'copy'."
)


def with_unused_files(
    request: Request, items: Iterable[PlanItem], read: Iterable[Path] = ()
) -> Iterator[PlanItem]:
    """A plan's ``items``, then a finding for each folder with files that they do not account for.

    A file is accounted for if an item holds its path, if it belongs to such a recording, or if a
    finding or a setting names it. ``read`` adds the files that were used while planning; it is
    iterated after ``items``. A call that selects a part of the source gets no such findings.
    """
    planned = list(items)
    yield from planned
    if not request.source.is_dir() or request.subject or request.session or request.task:
        return
    folders = defaultdict(list)
    for path in unaccounted_files(request, planned, read):
        folders[path.parent].append(path.name)
    for folder, names in folders.items():
        message = f"{plural(len(names), 'file')} here, not converted: {listing(names, 40)}."
        yield Finding.info("plan.unused-files", message, _FIX, folder)


def unaccounted_files(
    request: Request, items: Sequence[PlanItem], read: Iterable[Path] = ()
) -> list[Path]:
    findings = [item for item in items if isinstance(item, Finding)]
    held = [*paths_in([*items, *plan_copies(request), request.study_file]), *read]
    used = {path.absolute() for path in (*held, *(Path(f.path) for f in findings if f.path))}
    named = {word.rstrip(".") for f in findings for word in re.split(r"[\s,;:'()/\\]", f.message)}
    named |= {Path(text).name for text in _texts(request.options)}
    formats = request.formats or BUILT_IN
    found = find_files(request.source, formats=formats)
    left = [path for path in found if path.absolute() not in used and path.name not in named]
    # A header is read a second time only where a file beside it is left over.
    folders = {path.absolute().parent for path in left}
    for path in (path for path in _main_files(items) if path.absolute().parent in folders):
        with suppress(BidsforgeError, OSError):  # The engine says what is wrong with it.
            used.update(file.absolute() for file in open_file(path, formats).files)
    return [path for path in left if path.absolute() not in used]


def _main_files(items: Sequence[PlanItem]) -> Iterator[Path]:
    for source in (item.source for item in items if isinstance(item, Recording)):
        yield from paths_in(source) if isinstance(source, Path | Parts) else ()


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, Mapping | list):
        parts = value.values() if isinstance(value, Mapping) else value
        yield from (text for part in parts for text in _texts(part))
    elif isinstance(value, str):
        yield value
