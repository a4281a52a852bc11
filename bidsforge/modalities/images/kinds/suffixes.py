"""The image suffixes of BIDS. A test holds these tables to its schema, which is slow to load."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from bidsforge.model import Json


class Naming(NamedTuple):
    """The folder of a suffix, the entities that it may have, and those that it must."""

    datatype: str
    entities: frozenset[str]
    required: tuple[str, ...]


FIELD_MAPS = ("fieldmap", "magnitude", "magnitude1", "magnitude2", "phasediff", "phase1", "phase2")
#: A rule may state these, but they are too common as words to be taken from a file's name.
DEPRECATED = ("T2star", "FLASH", "PD", "phase")
# Beside run, and acq for all but PET; a required entity ends in "!". CT is no part of BIDS.
_TABLE = (
    ("anat", "T1w T2w PDw T2starw FLAIR inplaneT1 inplaneT2 PDT2 angio", "ce rec echo part chunk"),
    ("anat", "T2star FLASH PD ct", "ce rec echo part chunk"),
    ("anat", "T1map T2map T2starmap R1map R2map R2starmap PDmap MTRmap MTsat", "ce rec chunk"),
    ("anat", "UNIT1 T1rho MWFmap MTVmap Chimap S0map M0map defacemask", "ce rec chunk"),
    ("anat", "MEGRE", "ce rec echo! part chunk"),
    ("anat", "MESE", "ce rec dir echo! part chunk"),
    ("anat", "VFA", "ce rec echo flip! part chunk"),
    ("anat", "IRT1", "ce rec inv! part chunk"),
    ("anat", "MP2RAGE", "ce rec echo flip inv! part chunk"),
    ("anat", "MPM MTS", "ce rec echo flip! mt! part chunk"),
    ("anat", "MTR", "ce rec mt! part chunk"),
    ("func", "bold cbv sbref noRF", "task! ce rec dir echo part chunk"),
    ("func", "phase", "task! ce rec dir echo chunk"),
    ("dwi", "dwi", "rec dir part chunk"),
    ("dwi", "ADC FA colFA expADC trace", "rec dir chunk"),
    ("fmap", " ".join(FIELD_MAPS), "chunk"),
    ("fmap", "epi", "ce rec dir part chunk"),
    ("fmap", "TB1DAM", "ce rec flip! inv part chunk"),
    ("fmap", "TB1EPI", "ce rec echo! flip! inv part chunk"),
    ("fmap", "TB1AFI TB1TFL TB1RFM RB1COR", "ce rec echo flip inv part chunk"),
    ("fmap", "TB1SRGE", "ce rec echo flip! inv! part chunk"),
    ("fmap", "TB1map RB1map", "ce rec chunk"),
    ("perf", "asl m0scan", "rec dir echo part"),
    ("pet", "pet", "task trc rec"),
)
NAMING = {
    suffix: Naming(
        datatype,
        frozenset({"run", *["acq"] * (datatype != "pet"), *entities.replace("!", "").split()}),
        tuple(key[:-1] for key in entities.split() if key.endswith("!")),
    )
    for datatype, suffixes, entities in _TABLE
    for suffix in suffixes.split()
}
DATATYPES = {suffix: naming.datatype for suffix, naming in NAMING.items()}

_PREPARED = "FlipAngle InversionTime RepetitionTimeExcitation RepetitionTimePreparation NumberShots"
_REQUIRED = {
    "epi": "PhaseEncodingDirection TotalReadoutTime",
    "phasediff": "EchoTime1 EchoTime2",
    **dict.fromkeys(("phase1", "phase2", "MEGRE", "MESE"), "EchoTime"),
    **dict.fromkeys(("fieldmap", "phase"), "Units"),
    **dict.fromkeys(("MPM", "MTS"), "FlipAngle MTState RepetitionTimeExcitation"),
    "VFA": "FlipAngle PulseSequenceType RepetitionTimeExcitation",
    "MP2RAGE": f"{_PREPARED} MagneticFieldStrength",
    "TB1SRGE": _PREPARED,
    "TB1EPI": "EchoTime FlipAngle TotalReadoutTime MixingTime",
    "TB1AFI": "RepetitionTimeExcitation",
    "m0scan": "EchoTime RepetitionTimePreparation IntendedFor",
    "asl": "MagneticFieldStrength MRAcquisitionType EchoTime RepetitionTimePreparation "
    "ArterialSpinLabelingType PostLabelingDelay BackgroundSuppression M0Type TotalAcquiredPairs",
    "pet": "Manufacturer ManufacturersModelName Units TracerName TracerRadionuclide "
    "InjectedRadioactivity InjectedRadioactivityUnits InjectedMass InjectedMassUnits "
    "SpecificRadioactivity SpecificRadioactivityUnits ModeOfAdministration TimeZero ScanStart "
    "InjectionStart FrameTimesStart FrameDuration AcquisitionMode ImageDecayCorrected "
    "ImageDecayCorrectionTime ReconMethodName ReconMethodParameterLabels ReconFilterType "
    "AttenuationCorrection",
}
_BY_ENTITY = {"echo": "EchoTime", "flip": "FlipAngle", "inv": "InversionTime", "mt": "MTState"}
_INFUSION = "InfusionRadioactivity InfusionStart InfusionSpeed InfusionSpeedUnits InjectedVolume"
_BY_VALUE = {
    ("ArterialSpinLabelingType", "CASL"): "LabelingDuration",
    ("ArterialSpinLabelingType", "PCASL"): "LabelingDuration",
    ("ArterialSpinLabelingType", "PASL"): "BolusCutOffFlag",
    ("BolusCutOffFlag", "True"): "BolusCutOffDelayTime BolusCutOffTechnique",
    ("M0Type", "Estimate"): "M0Estimate",
    ("ModeOfAdministration", "bolus-infusion"): _INFUSION,
}
_UNLESS_NONE = {
    "ReconMethodParameterLabels": "ReconMethodParameterUnits ReconMethodParameterValues",
    "ReconFilterType": "ReconFilterSize",
}
#: Every key that BIDS can require of an image.
REQUIRED_KEYS = frozenset(
    key
    for table in (_REQUIRED, _BY_ENTITY, _BY_VALUE, _UNLESS_NONE)
    for keys in table.values()
    for key in keys.split()
)


def missing_keys(suffix: str, entities: Json, sidecar: Json) -> list[str]:
    """What BIDS requires of this image, and ``sidecar`` lacks."""
    required = " ".join(_required(suffix, entities, sidecar)).split()
    return [key for key in dict.fromkeys(required) if key not in sidecar]


def _required(suffix: str, entities: Json, sidecar: Json) -> Iterator[str]:
    yield _REQUIRED.get(suffix, "")
    yield from (key for entity, key in _BY_ENTITY.items() if entity in entities)
    if suffix in ("asl", "m0scan") and sidecar.get("MRAcquisitionType") == "2D":
        yield "SliceTiming"
    if suffix in ("asl", "pet"):
        yield from (keys for (k, value), keys in _BY_VALUE.items() if str(sidecar.get(k)) == value)
    if suffix == "asl" and "ArterialSpinLabelingType" not in sidecar:
        yield "LabelingDuration"  # As all but pulsed labelling will.
    if suffix == "pet":
        yield from (v for k, v in _UNLESS_NONE.items() if sidecar.get(k) not in ("none", ["none"]))
