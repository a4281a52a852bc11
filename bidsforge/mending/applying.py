"""Writing planned changes: all of them or none, and the ledger with them."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bidsforge.engine.ledger import FOLDER, Ledger, Part, Written
from bidsforge.engine.merge import is_editable, is_mergeable, part_digests
from bidsforge.engine.workspace import Workspace
from bidsforge.findings import BidsforgeError
from bidsforge.mending.planning import Change
from bidsforge.modalities.staging import file_checksum


def finish_interrupted(root: Path) -> None:
    """Complete the commit of a run that was killed, before anything is read."""
    if (root / FOLDER / "staging").is_dir():
        with Workspace(root):
            pass


def apply_changes(root: Path, changes: Sequence[Change]) -> None:
    with Workspace(root) as workspace, workspace.lock:
        folder = Path(tempfile.mkdtemp(dir=workspace.folder))
        for change in changes:
            _check(root, change)
            staged = folder / change.path
            staged.parent.mkdir(parents=True, exist_ok=True)
            staged.write_bytes(change.after)
            shutil.copymode(root / change.path, staged)
        staged_files = {change.path: folder / change.path for change in changes}
        ledger = workspace.ledger
        records = dict(_stage_entries(ledger, staged_files, folder))
        stamps = {key: stamp for key in records if (stamp := ledger.stamp(key))}
        workspace.commit(folder, {name: name for name in (*staged_files, *records.values())})
        # Each entry stays as current for its source as it was.
        for key, stamp in stamps.items():
            ledger.seal(key, stamp)


def _check(root: Path, change: Change) -> None:
    """What would stop a commit halfway must stop it before it begins."""
    path = root / change.path
    if path.read_bytes() != change.before:
        message = "The file changed while fix ran, so nothing was mended."
        raise BidsforgeError("fix.refused", message, "Run it again.", change.path)
    with suppress(PermissionError), path.open("r+b"):
        if os.access(path.parent, os.W_OK):
            return
    message = "It is protected, or open in another program, so nothing was mended."
    raise BidsforgeError("fix.refused", message, "Close it, or make it writable.", change.path)


def _stage_entries(
    ledger: Ledger, staged: Mapping[str, Path], folder: Path
) -> Iterator[tuple[str, str]]:
    """The key and the file of each entry that lists a changed file."""
    subjects = {path.partition("/")[0] for path in staged}
    for key in sorted(ledger.recorded_keys(subjects.__contains__)):
        entry = ledger.whole(key)
        if not entry or staged.keys().isdisjoint(entry.outputs):
            continue
        data, sidecars = (
            _noted(part, ledger.root, staged) for part in (entry.data, entry.sidecars)
        )
        entry = replace(entry, data=data, sidecars=sidecars)
        now = {name: staged.get(name, ledger.root / name) for name in entry.outputs}
        edited = [
            name
            for name, written in entry.outputs.items()
            if is_editable(name) and now[name].is_file() and not written.is_at(now[name])
        ]
        record = ledger.entry_path(key).relative_to(ledger.root)
        (folder / record).parent.mkdir(parents=True, exist_ok=True)
        (folder / record).write_bytes(ledger.publish(entry, edited).encode())
        yield key, record.as_posix()


def _noted(part: Part, root: Path, staged: Mapping[str, Path]) -> Part:
    """The ledger vouches for a mended file, unless it also holds somebody's edits."""
    outputs = dict(part.outputs)
    for name in outputs.keys() & staged.keys():
        written, checksum = outputs[name], file_checksum(staged[name])
        is_ours = written.is_at(root / name) or _says_the_same(name, staged[name], written)
        outputs[name] = replace(
            written, mended=checksum if is_ours and checksum != written.xxh128 else ""
        )
    return replace(part, outputs=outputs)


def _says_the_same(name: str, path: Path, written: Written) -> bool:
    with suppress(BidsforgeError):
        return is_mergeable(name) and part_digests(path) == written.parts
    return False
