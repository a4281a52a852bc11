"""BIOPAC's AcqKnowledge files, as physiology."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.extras import require_extra
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    require_extra("biopac", "bioread", "BIOPAC", path)
    from bidsforge.readers.biopac.graph import Graph
    from bidsforge.readers.biopac.physio import BiopacFile

    return BiopacFile(Graph(path))


# The revision, in either byte order. CTF's file with this ending has none.
FORMAT = Format("BIOPAC", (".acq",), _open, magic=rb"..(\0\0\0[\x1e-\xff]|[\x1e-\xff]\0\0\0)")
