"""The output folder while a conversion runs: its lock, its staging area, and crash recovery."""

from __future__ import annotations

import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from bidsforge.engine.ledger import FOLDER, Ledger, leads_outside
from bidsforge.findings import BidsforgeError

JOURNAL = "commit.json"
_IGNORE = ".gitignore"


class InUse(BidsforgeError):
    """Windows does not replace a file that is open."""


class Workspace:
    """Several may be open on one dataset at once; ``lock`` makes them commit in turn."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.ledger = Ledger(root)
        self._staging = root / FOLDER / "staging"
        self._created = [p for p in (root / FOLDER, root, *root.parents) if not p.exists()]
        self.lock = FileLock(root / FOLDER / "lock")

    def __enter__(self) -> Self:
        self.ledger.state()
        self.ledger.folder.mkdir(parents=True, exist_ok=True)
        self._keep_out_of_git()
        with self.lock:
            self._staging.mkdir(exist_ok=True)
            self.recover()
            self.folder = Path(tempfile.mkdtemp(prefix="", dir=self._staging))
            # Held for the whole run, so that others can tell a live run from a killed one.
            self._alive = FileLock(self.folder / "alive")
            self._alive.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        with uninterrupted(), self.lock:
            self._alive.release()
            self.recover()
            with suppress(OSError):
                self._staging.rmdir()
            is_empty = {path.name for path in self.ledger.folder.iterdir()} <= {"lock", _IGNORE}
        if is_empty:
            for name in ("lock", _IGNORE):
                (self.ledger.folder / name).unlink(missing_ok=True)
            with suppress(OSError):
                for folder in self._created:
                    folder.rmdir()

    def _keep_out_of_git(self) -> None:
        """git-annex turns a lock file that it is given into a link, which cannot be locked."""
        lock, ignore = self.ledger.folder / "lock", self.ledger.folder / _IGNORE
        if lock.is_symlink():
            lock.unlink(missing_ok=True)
        if not ignore.is_symlink() and not (ignore.exists() and ignore.stat().st_size):
            ignore.write_bytes(b"/lock\n/staging/\n")

    def recover(self) -> None:
        """Finish the commits that a killed run had begun, and delete the rest of its work."""
        for run in sorted(self._staging.iterdir()):
            for journal in sorted(run.glob(f"*/{JOURNAL}")):
                self._apply(journal)
            with suppress(Timeout):
                with FileLock(run / "alive", timeout=0):
                    pass
                shutil.rmtree(run, ignore_errors=True)

    def commit(self, folder: Path, staged: Mapping[str, str], removals: Sequence[str] = ()) -> None:
        """Rename files from ``folder`` into place: all of them, if need be after a crash.

        ``staged`` maps each file's name in the dataset to its name in ``folder``.
        """
        # A table may be open in a spreadsheet, and is best found so before anything has moved.
        moves = sorted(staged, key=lambda n: not (n.endswith(".tsv") and (self.root / n).exists()))
        draft = folder / "commit.tmp"
        steps = {"moves": moves, "removals": removals, "staged_as": staged}
        draft.write_bytes(json.dumps(steps).encode())
        for parent in sorted({name.rpartition("/")[0] for name in moves}):
            (self.root / parent).mkdir(parents=True, exist_ok=True)
        with uninterrupted():
            try:
                self._apply(draft.rename(folder / JOURNAL))
            except InUse:
                # The ledger goes last, so the next run knows that this is still to do.
                (folder / JOURNAL).unlink()
                raise

    def _apply(self, journal: Path) -> None:
        steps = json.loads(journal.read_bytes())
        staged_as = steps.get("staged_as", {})
        for name in (*steps["removals"], *steps["moves"], *staged_as.values()):
            if leads_outside(name):
                return
        try:
            for name in steps["moves"]:
                if (staged := journal.parent / staged_as.get(name, name)).exists():
                    staged.replace(self.root / name)
            for name in steps["removals"]:
                (self.root / name).unlink(missing_ok=True)
        except PermissionError:
            message = (
                "This file cannot be replaced: another program has it open, or it is protected."
            )
            raise InUse("output.in-use", message, "Close it, and run again.", name) from None
        journal.unlink()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if received:
        signal.raise_signal(signal.SIGINT)
