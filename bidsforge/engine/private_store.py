"""What the ledger must not publish, kept among the user's own files.

A rerun works without it, and then asks about what it cannot tell.
"""

from __future__ import annotations

import json
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


def folder() -> Path:
    stated = os.environ.get("BIDSFORGE_STATE")
    return Path(stated) if stated else _usual_folder()


@cache
def _usual_folder() -> Path:
    from platformdirs import user_state_path

    return user_state_path("bidsforge", appauthor=False)


def recall(name: str) -> Any:
    """None if it was never kept, or is damaged."""
    with suppress(OSError, ValueError, RuntimeError):
        return json.loads((folder() / f"{name}.json").read_bytes())
    return None


def recall_latest(pattern: str) -> Any:
    with suppress(OSError, ValueError, RuntimeError):
        latest = max(folder().glob(f"{pattern}.json"), key=lambda path: path.stat().st_mtime_ns)
        return json.loads(latest.read_bytes())
    return None


def remember(name: str, value: Any) -> None:
    """A home folder that cannot be written, as in many containers, stops no conversion."""
    with suppress(OSError, RuntimeError):
        path, data = folder() / f"{name}.json", json.dumps(value).encode()
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
        elif path.is_file() and path.read_bytes() == data:
            return
        # Only the user can read a file of mkstemp's.
        descriptor, draft = tempfile.mkstemp(dir=path.parent)
        with open(descriptor, "wb") as file:
            file.write(data)
        Path(draft).replace(path)
