"""Nicolet's export: a header and its samples."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.direct.files import PairedFormat


def _open(path: Path) -> Content:
    from bidsforge.readers.nicolet.signal import NicoletSignal

    return NicoletSignal(path)


FORMAT = PairedFormat("Nicolet", (".data",), _open, (".head",), shared=".data", partner=".head")
