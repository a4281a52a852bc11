"""People for whom a rerun has nothing to do or say, known without opening their recordings.

A person is settled while all that the plugin plans for them, their source files, and their
folders in the dataset and in the ledger are as they were when a full check last passed.
Everyone else gets the full check.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bidsforge.engine import private_store
from bidsforge.engine.fingerprint import (
    Condenser,
    digest,
    files_below,
    paths_in,
    private_digest,
    stamp,
    stem_of,
)
from bidsforge.engine.ledger import FOLDER, Entry, Ledger
from bidsforge.engine.plan import Job
from bidsforge.findings import BidsforgeError
from bidsforge.model import Parts, Recording
from bidsforge.names import BidsName, subject_folder


@dataclass(frozen=True)
class _Sources:
    """A person's inputs as they were before the run. ``mark`` covers the ``watched`` files."""

    mark: str
    watched: frozenset[str]


class Settled:
    """The settled people of one source in one dataset."""

    def __init__(self, source: Path, out: Path) -> None:
        self._out = str(out)
        self._name = f"settled/{Ledger(out).place}/{digest(str(source.resolve()))}"
        # A run that is under way, or was killed, may still commit something.
        self._known = {} if (out / FOLDER / "staging").exists() else self._recall()
        self._folders: dict[Path, tuple[str, dict[str, list[str]]]] = {}
        self._candidates: dict[str | None, _Sources] = {}
        self._condensed = Condenser(private=True)

    def names(self, recordings: Sequence[Recording], *settings: object) -> list[BidsName]:
        """What one person's recordings became, if they are settled. Else they may be at the end."""
        subject = recordings[0].name.subject
        if not (subject and all(map(_stands_alone, recordings))):
            return []
        with suppress(OSError, ValueError, TypeError, BidsforgeError):
            sources = self._candidates[subject] = self._sources(recordings, settings)
            mark, outputs, parts = self._known.get(subject, ("", "", ()))
            names = [BidsName(*values) for values in parts] if mark == sources.mark else []
            if names and outputs == self._outputs(names):
                del self._candidates[subject]
                return names
        return []

    def rule_out(self, subjects: Iterable[str | None]) -> None:
        """Those about whom the next run must say again what this one said."""
        for subject in subjects:
            self._candidates.pop(subject, None)

    def settle(self, jobs: Sequence[Job], current_entry: Callable[[Job], Entry | None]) -> None:
        """Call it while holding the workspace's lock, when all is written."""
        own, new = defaultdict(list), {}
        for job in jobs:
            own[job.recording.name.subject].append(job)
        for subject, sources in self._candidates.items():
            names = [job.recording.name for job in own[subject]]
            with suppress(OSError, BidsforgeError):
                # Taken before the check, so that no change falls between the two.
                outputs = self._outputs(names)
                if all(_is_covered(job, sources, current_entry(job)) for job in own[subject]):
                    parts = [[getattr(name, f.name) for f in fields(name)] for name in names]
                    new[subject] = (sources.mark, outputs, parts)
        if new:
            private_store.remember(self._name, self._recall() | new)

    def _recall(self) -> dict[str | None, Any]:
        known = private_store.recall(self._name)
        return known if isinstance(known, dict) else {}

    def _sources(self, recordings: Sequence[Recording], settings: object) -> _Sources:
        paths = [path for r in recordings for path in paths_in((r.source, r.details))]
        stems = dict.fromkeys((path.parent, stem_of(path.name)) for path in paths)
        watched = sorted({*map(str, paths), *(f for pair in stems for f in self._named(*pair))})
        listings = [self._folder(folder)[0] for folder, _ in stems]
        planned = private_digest((list(map(self._condensed, recordings)), settings))
        return _Sources(stamp(watched, planned, listings, length=32), frozenset(watched))

    def _named(self, folder: Path, stem: str) -> Iterator[str]:
        for name in self._folder(folder)[1].get(stem, ()):
            yield (path := str(folder / name))
            yield from files_below(path)

    def _folder(self, folder: Path) -> tuple[str, dict[str, list[str]]]:
        """A digest of the names in it, as any new file may be a companion; and those by stem."""
        if folder not in self._folders:
            names, by_stem = sorted(os.listdir(folder)), defaultdict(list)
            for name in names:
                by_stem[stem_of(name)].append(name)
            self._folders[folder] = digest("/".join(names)), by_stem
        return self._folders[folder]

    def _outputs(self, names: Sequence[BidsName]) -> str:
        tops = (self._out, f"{self._out}/{FOLDER}/recordings")
        folders = {f"{top}/{subject_folder(name)}" for name in names for top in tops}
        files = sorted(file for folder in folders for file in files_below(folder))
        return stamp(files, [file[len(self._out) :] for file in files], length=32)


def source_label(recording: Recording) -> str:
    return str(paths_in(recording.source)[0])


def _stands_alone(recording: Recording) -> bool:
    """Others depend on other people's recordings, or on what no file shows."""
    is_linked = recording.group or recording.empty_room
    return isinstance(recording.source, Path | Parts) and not is_linked


def _is_covered(job: Job, sources: _Sources, entry: Entry | None) -> bool:
    """Whether it is current, and the stamps hold all that it reads and writes."""
    folder = f"{subject_folder(job.recording.name)}/"
    return bool(
        entry
        and type(job.recording.name) is BidsName
        and all(name.startswith(folder) for name in entry.outputs)
        and sources.watched.issuperset(map(str, job.files))
        and job.source == source_label(job.recording)
    )
