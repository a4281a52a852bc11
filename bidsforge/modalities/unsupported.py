"""Recordings that bidsforge knows and does not read, each with the way out."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from bidsforge.findings import Finding
from bidsforge.modalities.file_format import begins_with


def _export(program: str, target: str = "EDF+") -> str:
    return f"Export it as {target} from {program}, and convert that."


def _by_mne(reader: str) -> str:
    return f"Read it with mne.io.{reader}, save it as FIF, and convert that."


@dataclass(frozen=True)
class _Kind:
    """``names`` fits a file's whole name. With a ``header``, the file beside it that has that
    ending must exist, and is the one that ``magic`` is tried on.
    """

    what: str
    names: str
    way_out: str
    magic: bytes = b""
    header: str = ""

    def fits(self, path: Path) -> bool:
        return begins_with(path.with_suffix(self.header) if self.header else path, self.magic)


_NATUS = ("a Natus (XLTEK) recording", _export("NeuroWorks or SleepWorks"))
_ARTEMIS = ("an Artemis 123 MEG recording", _by_mne("read_raw_artemis123"))
_KINDS = (
    _Kind(
        "an EyeLink eye-tracking file, which shares only its ending with the European Data Format",
        r".*\.edf",
        "Export it with SR Research's edf2asc, and convert the .asc file.",
        rb"SR_RESEARCH",
    ),
    _Kind(_NATUS[0], r".*\.erd", _NATUS[1]),
    _Kind(_NATUS[0], r".*\.(eeg|ent|etc|stc|snc|vtc)", _NATUS[1], header=".erd"),
    _Kind("a Nicolet .e recording", r".*\.e", _export("Nicolet's review program")),
    _Kind("a Compumedics ProFusion study", r".*\.sdy", _export("ProFusion")),
    _Kind("a Cadwell recording", r".*\.(ezdata|flex)", _export("Cadwell's review program")),
    _Kind("a Spike2 recording", r".*\.smrx?", _export("Spike2")),
    _Kind("a TMSi recording", r".*\.poly5", _export("TMSi's software")),
    _Kind("a LabChart recording", r".*\.adicht", _export("LabChart", "EDF or a plain matrix")),
    _Kind("a Nexstim eXimia recording", r".*\.nxe", _by_mne("read_raw_eximia")),
    _Kind(
        "a BCI2000 recording",
        r".*\.dat",
        _export("BCI2000Export", "BrainVision"),
        rb"BCI2000V=|HeaderLen=",
    ),
    _Kind(
        "a Plexon, Intan or TDT recording",
        r".*\.(plx|pl2|rhd|rhs|tsq|tev)",
        "Read it with neo, save the continuous signal as a plain matrix, and convert that.",
    ),
    _Kind(
        "a Mind Monitor file of a Muse, whose rows need not be consecutive samples",
        r".*\.csv",
        "If its recording interval was 'Constant', save the RAW_ columns as a plain matrix.",
        rb"[^\r\n]*TimeStamp[^\r\n]*Delta_TP9[^\r\n]*RAW_TP9",
    ),
    _Kind(
        "a Hitachi fNIRS export, which lacks the optodes' positions",
        r".*\.csv",
        "Read it with mne.io.read_raw_hitachi, set a montage, write SNIRF with MNE-NIRS, and "
        "convert that.",
        rb"(\xef\xbb\xbf)?Header[,\s]+File Version",
    ),
    _Kind("an Artinis fNIRS recording", r".*\.oxy[345]", _export("OxySoft", "SNIRF")),
    _Kind(
        "an ISS Imagent (BOXY) fNIRS recording",
        r".*\.txt",
        "Read it with mne.io.read_raw_boxy, and pass its intensities to ArrayNirs in a plugin.",
        rb"BOXY\.EXE:",
    ),
    _Kind(_ARTEMIS[0], r"Artemis_Data_.*\.bin", _ARTEMIS[1]),
    _Kind(_ARTEMIS[0], r".*\.(bin|txt)", _ARTEMIS[1], rb".*<start main header>", ".txt"),
    _Kind("an OPM recording in the FIL's format", r".*meg\.bin", _by_mne("read_raw_fil")),
    _Kind(
        "a Cerca OPM recording", r".*\.cmeg", "Make a FIF file with Cerca's tools; convert that."
    ),
    _Kind(
        "a LabVIEW measurement file, as QuSpin's OPM systems write",
        r".*\.lvm",
        "It lacks the sensors' places. Make a FIF file with the system's tools; convert that.",
    ),
)
_ANY_NAME = re.compile("|".join(kind.names for kind in _KINDS), re.IGNORECASE)


@lru_cache(maxsize=2**14)
def _kinds_named(name: str) -> list[_Kind]:
    kinds = _KINDS if _ANY_NAME.fullmatch(name) else ()
    return [kind for kind in kinds if re.fullmatch(kind.names, name, re.IGNORECASE)]


def unsupported(path: Path) -> Finding | None:
    """The error that says what the file is and what to do, if it is of one of these kinds."""
    if kind := next((kind for kind in _kinds_named(path.name) if kind.fits(path)), None):
        message = f"This is {kind.what}. bidsforge does not read it."
        return Finding.error("format.unsupported", message, kind.way_out, path)
    return None
