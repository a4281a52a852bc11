"""The output folder while a conversion runs: its lock, its staging area, and crash recovery."""

from __future__ import annotations

import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from bidsforge.engine.ledger import FOLDER, Ledger

JOURNAL = "commit.json"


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
        with self.lock:
            self._staging.mkdir(exist_ok=True)
            self.recover()
            self.folder = Path(tempfile.mkdtemp(dir=self._staging))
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
            is_empty = {path.name for path in self.ledger.folder.iterdir()} <= {"lock"}
        if is_empty:
            (self.ledger.folder / "lock").unlink(missing_ok=True)
            with suppress(OSError):
                for folder in self._created:
                    folder.rmdir()

    def recover(self) -> None:
        """Finish the commits that a killed run had begun, and delete the rest of its work."""
        for run in sorted(self._staging.iterdir()):
            for journal in sorted(run.glob(f"*/{JOURNAL}")):
                self._apply(journal)
            with suppress(Timeout):
                with FileLock(run / "alive", timeout=0):
                    pass
                shutil.rmtree(run, ignore_errors=True)

    def commit(self, folder: Path, moves: Sequence[str], removals: Sequence[str] = ()) -> None:
        """Rename files from ``folder`` into place: all of them, if need be after a crash."""
        draft = folder / "commit.tmp"
        draft.write_text(json.dumps({"moves": moves, "removals": removals}))
        for name in moves:
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        with uninterrupted():
            self._apply(draft.rename(folder / JOURNAL))

    def _apply(self, journal: Path) -> None:
        steps = json.loads(journal.read_bytes())
        for name in (*steps["removals"], *steps["moves"]):
            if Path(name).is_absolute() or ".." in Path(name).parts:
                return
        for name in steps["moves"]:
            if (staged := journal.parent / name).exists():
                staged.replace(self.root / name)
        for name in steps["removals"]:
            (self.root / name).unlink(missing_ok=True)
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
