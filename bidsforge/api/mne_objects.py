"""An ``mne.io.Raw`` where a source is expected: in a call, or in a plugin's plan."""

from __future__ import annotations

import copy
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from bidsforge.engine.plugins import Plugin
from bidsforge.findings import BidsforgeError
from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format
from bidsforge.model import Recording, Request

_STAND_IN = "mne.io.Raw"


@dataclass(frozen=True)
class _Opener:
    raw: Any

    def __call__(self, path: Path) -> Content:
        from bidsforge.readers.mne_raw import RawSource

        return RawSource(self.raw).open()


def _is_raw(value: object) -> bool:
    return "mne" in sys.modules and isinstance(value, sys.modules["mne"].io.BaseRaw)


@contextmanager
def as_file(source: Any) -> Iterator[tuple[str | PathLike[str], Sequence[Format]]]:
    """Plugins plan from paths, so a Raw gets a file of one byte, and a format that opens it."""
    if isinstance(source, str | PathLike):
        yield source, ()
        return
    if not _is_raw(source):
        message = f"The source is of the type {type(source).__name__}."
        raise BidsforgeError("format.unknown", message, "Pass a path, or an mne.io.Raw.")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, _STAND_IN)).write_bytes(b"\n")
        yield path, [Format(_STAND_IN, (_STAND_IN.lower(),), _Opener(source))]


def taking_raws(plugin: Plugin) -> Plugin:
    """The same plugin, with each Raw of its plan turned into a source."""
    wrapped = copy.copy(plugin)
    wrapped.__class__ = _TakingRaws
    return wrapped


class _TakingRaws(Plugin):
    def call(self, hook: str, **arguments: Any) -> Any:
        result = super().call(hook, **arguments)
        if hook != "bidsforge_plan":
            return result
        return [_with_source(item, arguments["request"]) for item in result]


def _with_source(item: Any, request: Request) -> Any:
    if not isinstance(item, Recording):
        return item
    given = (f.open.raw for f in request.formats if isinstance(f.open, _Opener))
    is_stand_in = isinstance(item.source, Path) and item.source == request.source
    raw = next(given, None) if is_stand_in else item.source
    if not _is_raw(raw):
        return item
    from bidsforge.readers.mne_raw import RawSource

    return replace(item, source=RawSource(raw, request.keep_identifiers))
