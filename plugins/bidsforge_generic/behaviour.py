"""Logs that have no recording."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.logs.files import in_order
from bidsforge_generic.logs.kept import KeptLog, kept_log
from bidsforge_generic.patterns import ENTITIES, compile_pattern, labels_of
from bidsforge_generic.settings import Settings

_NOT_OF_THE_LOG = (*ENTITIES, "pattern", "sidecar")


def plan(request: bf.Request, settings_for: Callable[[bf.Json], Settings]) -> Iterator[bf.PlanItem]:
    """A file goes to the first entry of ``behaviour`` that matches it."""
    left = _files(request) if "behaviour" in request.options else {}
    for number, stated in enumerate(request.options.get("behaviour", ())):
        entry: bf.Json = {"pattern": stated} if isinstance(stated, str) else stated
        with request.blaming("behaviour", number):
            logs = _logs(entry, left, request)
        if not logs:
            message = f"The pattern '{entry['pattern']}' of 'behaviour' takes no file."
            yield request.no_effect(
                ("behaviour", number), message, "Give it from the source's top."
            )
        own = {key: value for key, value in entry.items() if key not in _NOT_OF_THE_LOG}
        for name, paths in logs:
            settings = settings_for(labels_of(name))
            # In a study that has recordings, the top-level sidecar is about those.
            general = {} if "recordings" in request.options else settings.values.get("sidecar", {})
            yield kept_log(KeptLog(paths, own), name, {**general, **entry.get("sidecar", {})})


def _files(request: bf.Request) -> dict[str, Path]:
    globs = request.options.get("ignore", ())
    ignored = [compile_pattern(glob if "/" in glob else f"**/{glob}") for glob in globs]
    files = {p.relative_to(request.source).as_posix(): p for p in bf.find_files(request.source)}
    return {
        relative: path
        for relative, path in files.items()
        if path != request.study_file and not any(glob.fullmatch(relative) for glob in ignored)
    }


def _logs(
    entry: bf.Json, left: dict[str, Path], request: bf.Request
) -> list[tuple[bf.BidsName, list[Path]]]:
    """Takes its files out of ``left``. Only files that differ in ``{part}`` make one log."""
    pattern = compile_pattern(entry["pattern"])
    stated = {key: str(entry[key]) for key in ENTITIES if key in entry}
    logs: list[tuple[bf.BidsName, dict[str, Path]]] = []
    for relative in list(left):
        if match := pattern.fullmatch(relative):
            name = Settings(request).name(stated | match.groupdict())
            part = match.groupdict().get("part", "")
            parts = next((own for known, own in logs if known == name and part not in own), {})
            logs += [] if parts else [(name, parts)]
            parts[part] = left.pop(relative)
    return [(name, in_order(parts)) for name, parts in logs]
