"""Homer's ``.nirs``, a MATLAB file."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path, length_unit: str | None = None) -> Content:
    from bidsforge.readers.homer.nirs import HomerFile

    return HomerFile(path, length_unit)


FORMAT = Format("Homer", (".nirs",), _open, settings={"length_unit": {"enum": ["mm", "cm", "m"]}})
