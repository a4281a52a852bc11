"""The text files of OpenBCI's GUI and of muse-lsl. Their first line tells them from logs."""

from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.file_format import RATE_SETTING, Format


def _open_openbci(
    path: Path, sampling_frequency: float | None = None, channel_count: int | None = None
) -> Content:
    from bidsforge.readers.headsets.openbci import OpenBciFile

    return OpenBciFile(path, sampling_frequency, channel_count)


def _open_muse(path: Path, sampling_frequency: float | None = None) -> Content:
    from bidsforge.readers.headsets.muse import MuseFile

    return MuseFile(path, sampling_frequency)


FORMATS = (
    Format(
        "OpenBCI",
        (".txt", ".csv"),
        _open_openbci,
        magic=rb'(\xef\xbb\xbf)?"?%OpenBCI Raw E[EX]G Data',
        settings={**RATE_SETTING, "channel_count": {"type": "integer", "minimum": 1}},
    ),
    Format(
        "Muse",
        (".csv", ".tsv", ".txt"),
        _open_muse,
        magic=rb"(?i)(?=[^\r\n]*\btimestamps?\b)[^\r\n]*\bTP9\W+AF7\W+AF8\W+TP10\b",
        settings=RATE_SETTING,
    ),
)
