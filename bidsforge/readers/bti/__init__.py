"""The Magnes systems of BTi and 4D Neuroimaging."""

import re
from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format

#: A run file is named for how it was recorded and processed, as in ``c,rfhp0.1Hz,n``.
RUN_FILE = r"[a-z]{1,3},rf.*(?<!\.m4d)(?<!\.xyz)"
_IN_BIDS = re.compile(r"sub-.*_meg(\.pdf)?")


class _BtiFormat(Format):
    def claims(self, path: Path) -> bool:
        """The run file, since a folder can hold several; and the folder, as BIDS names it."""
        if _IN_BIDS.fullmatch(path.name):
            return super().claims(path)
        if not re.fullmatch(RUN_FILE, path.name) or _IN_BIDS.fullmatch(path.parent.name):
            return False
        return path.is_file() and (path.with_name("config").exists() or _has_header(path))


def _has_header(path: Path) -> bool:
    with path.open("rb") as file:
        size = file.seek(0, 2)
        file.seek(max(0, size - 8))
        return 0 < int.from_bytes(file.read(), "big") & (2**31 - 1) < size


def _open(path: Path) -> Content:
    from bidsforge.readers.bti.signal import BtiSignal

    return BtiSignal(path)


FORMAT = _BtiFormat("BTi/4D", (), _open, folder_holds=RUN_FILE)
