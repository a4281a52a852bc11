"""Which other library reads which file. The file decides, not the reader that converted it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf
from pathlib import Path
from typing import Any

from bidsforge.second_opinion.coverage import COMPOSED, NO_READER, REFUSED, TOO_LARGE, Absent
from bidsforge.second_opinion.libraries.edf_fields import EdfFields
from bidsforge.second_opinion.libraries.with_mne import factors_of, open_eyelink, open_snirf, opener
from bidsforge.second_opinion.libraries.with_mne_edf import edf_factors, open_edf
from bidsforge.second_opinion.libraries.with_mne_vendors import open_vendor_file
from bidsforge.second_opinion.libraries.with_pyxdf import open_xdf
from bidsforge.second_opinion.reading import Reading
from bidsforge.second_opinion.timeline import joined

#: Gives a reading of each recording that the file holds.
Open = Callable[[Path], Sequence[Reading]]

# Where MNE keeps the factor from the file's unit to SI; other formats store SI.
_FACTORS = {".vhdr": "range", ".set": "cal", ".snirf": "cal"}
_BY_ENDING: dict[tuple[str, ...], Open] = {
    (".edf", ".bdf"): open_edf,
    (".vhdr", ".ahdr"): opener("read_raw_brainvision", _FACTORS[".vhdr"], has_size=False, eog=()),
    (".set",): opener("read_raw_eeglab", _FACTORS[".set"], has_size=False),
    (".fif", ".fif.gz"): opener("read_raw_fif", allow_maxshield="yes"),
    (".snirf",): open_snirf,
    (".asc",): open_eyelink,
    (".xdf",): open_xdf,
}
# The bytes up to which a file is read, where the library can only load it whole.
_LOADED_WHOLE = {".asc": 30 * 10**6}


def read_source(files: Sequence[Path]) -> Sequence[Reading]:
    """Each recording in the one main file among ``files``, or the one that several make up."""
    openers = {path: found for path in files if (found := _opener(path))}
    if len(files) == 1:
        openers.setdefault(files[0], open_vendor_file)
    if not openers:
        raise Absent(NO_READER)
    if any(path.stat().st_size > _LOADED_WHOLE.get(path.suffix.lower(), inf) for path in openers):
        raise Absent(TOO_LARGE)
    parts: list[Sequence[Reading]] = []
    for path, open_file in openers.items():
        # The first part of a split file brings the others with it.
        if not any(path.resolve() in reading.paths[1:] for part in parts for reading in part):
            try:
                parts.append(open_file(path))
            except Absent:
                raise
            except Exception as error:  # Its text may hold the source's name.
                raise Absent(REFUSED) from error
    if len(parts) == 1 and parts[0]:
        return parts[0]
    names = {tuple(trace.name for trace in reading.traces) for part in parts for reading in part}
    if len(names) != 1 or any(len(part) != 1 or part[0].stamps is not None for part in parts):
        raise Absent(COMPOSED)
    return [joined([reading for (reading,) in parts])]


def _opener(path: Path) -> Open | None:
    name = path.name.lower()
    return next((found for endings, found in _BY_ENDING.items() if name.endswith(endings)), None)


def si_factors(raw: Any, path: Path) -> list[float]:
    """What MNE multiplied each channel by, having opened ``path`` with its defaults."""
    if path.suffix in (".edf", ".bdf"):
        fields = EdfFields.read(path)
        labels = [channel.label for channel in fields.channels]
        # mne-bids drops this channel where channels.tsv lacks it.
        is_dropped = len(labels) > len(raw.ch_names)
        return edf_factors(
            fields, (n for n, name in enumerate(labels) if not is_dropped or name != "STI 014")
        )
    return factors_of(raw, _FACTORS.get(path.suffix, ""))
