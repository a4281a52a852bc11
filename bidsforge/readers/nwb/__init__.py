"""The electrical series of Neurodata Without Borders files."""

from pathlib import Path
from typing import Any

from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.direct.files import check_unopened
from bidsforge.modalities.extras import require_extra
from bidsforge.modalities.file_format import Format


def _open(path: Path, **settings: Any) -> Content:
    require_extra("nwb", "pynwb", "NWB", path)
    from bidsforge.readers.nwb.signal import NwbSignal

    return NwbSignal(path, **settings)


FORMAT = Format(
    "Neurodata Without Borders",
    (".nwb",),
    _open,
    check=check_unopened,
    settings={"series": {"type": "string"}},
)
