"""EyeLink's text export."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.eyelink.gaze import EyeLinkGaze

    return EyeLinkGaze(path)


FORMAT = Format("EyeLink", (".asc",), _open)
