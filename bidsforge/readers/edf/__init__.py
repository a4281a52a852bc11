"""EDF, EDF+, BDF and BDF+."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import Format


def _open(path: Path) -> Content:
    from bidsforge.readers.edf.annotation_file import AnnotationFile
    from bidsforge.readers.edf.header import EdfHeader
    from bidsforge.readers.edf.signal import EdfSignal

    edf = EdfHeader.read(path)
    return AnnotationFile(edf) if edf.holds_annotations_only else EdfSignal(edf)


FORMAT = Format("EDF", (".edf", ".bdf"), _open)
