"""A dataset's files and their metadata, as pybids indexes them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class Index:
    """``unfetched`` files are kept from pybids, which would fail on the first such sidecar."""

    def __init__(self, root: Path, unfetched: Iterable[str] = ()) -> None:
        from bids.layout import BIDSLayout, BIDSLayoutIndexer
        from bids.layout.validation import DEFAULT_LOCATIONS_TO_IGNORE

        self.root = root.resolve()
        ignored = list(DEFAULT_LOCATIONS_TO_IGNORE)
        if names := "|".join(re.escape(path) for path in unfetched if path.endswith(".json")):
            ignored.append(re.compile(f"^/(?:{names})$"))
        indexer = BIDSLayoutIndexer(validate=True, ignore=ignored)
        self._layout = BIDSLayout(self.root, indexer=indexer)

    def metadata(self, relative: str) -> dict[str, Any] | None:
        """What pybids has of a file's sidecars; None if it does not list the file."""
        file = self._layout.get_file(str(self.root / relative))
        return None if file is None else dict(file.get_metadata())
