"""The MEG systems of KIT, Yokogawa and Ricoh."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format
from bidsforge.readers.kit.directory import is_kit, is_marker_file


class _KitFormat(Format):
    def claims(self, path: Path) -> bool:
        """Marker files share the ending ``.sqd``, and other formats ``.raw``."""
        if not (super().claims(path) and path.is_file()):
            return False
        return is_kit(path) if path.suffix.lower() == ".raw" else not is_marker_file(path)


def _open(path: Path) -> Content:
    from bidsforge.readers.kit.signal import KitSignal

    return KitSignal(path)


FORMAT = _KitFormat("KIT/Ricoh", (".con", ".sqd", ".raw"), _open, (".mrk", ".sqd", ".elp", ".hsp"))
