"""Neuralynx: a folder with a file for each channel."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.extras import require_extra
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    require_extra("clinical", "neo", "Neuralynx", path)
    from bidsforge.readers.neuralynx.signal import NeuralynxSignal

    return NeuralynxSignal(path)


FORMAT = Format("Neuralynx", (), _open, folder_holds=r"[^.].*\.ncs")
