"""MEF3 sessions."""

from pathlib import Path
from typing import Any

from bidsforge.modalities.content import Content
from bidsforge.modalities.ephys.direct.files import check_unopened
from bidsforge.modalities.extras import require_extra
from bidsforge.modalities.file_format import Format


def _open(path: Path, **settings: Any) -> Content:
    require_extra("mef", "pymef", "MEF3", path)
    from bidsforge.readers.mef.signal import MefSignal

    return MefSignal(path, **settings)


FORMAT = Format(
    "MEF3",
    (".mefd",),
    _open,
    folder_holds=r".*\.timd",
    check=check_unopened,
    settings={"password": {"type": "string", "writeOnly": True}},
)
