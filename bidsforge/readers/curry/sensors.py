"""The geometry of a Curry MEG recording, as MNE works it out."""

from __future__ import annotations

import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from bidsforge.modalities.extras import require_extra


def measurement_info(
    path: Path, parameters: str, listed: int, coils: Path | None
) -> tuple[Any, bool]:
    """MNE's info for all ``listed`` channels, in the order of their groups, and if the coils fit.

    MNE loads every sample on opening, so it is given the same header with only one.
    """
    require_extra("curry", "curryreader", "Curry's MEG", path)
    import mne

    text = re.sub(r"(?ms)^(IMPEDANCE_\w+) START.*?^\1 END_LIST", "", parameters)
    stated = {"NumSamples": 1, "NumChannels": listed, "DataFormat": 6, "DataSampOrder": "SAMP"}
    for key, value in (stated | {"SampleTimeUsec": 1000, "SampleFreqHz": 1000}).items():
        text = re.sub(rf"(?m)^(\s*{key}\s*=).*$", rf"\1 {value}", text)
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("critical"):
        (stub := Path(folder, "header.cdt")).write_bytes(bytes(4 * listed))
        Path(f"{stub}.dpa").write_bytes(text.encode("ascii", "replace"))
        if coils:
            shutil.copyfile(coils, f"{stub}.hpi")
        with suppress(ValueError, RuntimeError):
            return mne.io.read_raw_curry(stub, on_bad_hpi_match="raise").info, True
        return mne.io.read_raw_curry(stub, on_bad_hpi_match="ignore").info, False
