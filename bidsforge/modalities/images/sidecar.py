"""Which of a scanner's or converter's metadata may be published, and which identify someone."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from bidsforge.modalities.images.kinds.suffixes import REQUIRED_KEYS
from bidsforge.model import Json
from bidsforge.privacy.policy import Privacy
from bidsforge.privacy.words import identifying_words
from bidsforge.tables.bids_text import plain

# Typed at the console, so a name in them is replaced and the rest is kept.
_FREE_TEXT = ("SeriesDescription", "ProtocolName", "TaskName", "TaskDescription", "Instructions")
#: No dates, times of day, UIDs, comments, serial numbers, stations, institutions or body measures.
ALLOWED = REQUIRED_KEYS.union(_FREE_TEXT) - {"IntendedFor"} | frozenset(
    """
    Modality Manufacturer ManufacturersModelName SoftwareVersions MagneticFieldStrength
    ImagingFrequency BodyPart PatientPosition MRAcquisitionType ScanningSequence SequenceVariant
    ScanOptions SequenceName PulseSequenceName PulseSequenceType PulseSequenceDetails ImageType
    SeriesNumber AcquisitionNumber NonlinearGradientCorrection SliceThickness SpacingBetweenSlices
    EchoNumber EchoTime EchoTime1 EchoTime2 EchoTrainLength RepetitionTime InversionTime FlipAngle
    RepetitionTimeExcitation RepetitionTimePreparation VolumeTiming FrameAcquisitionDuration
    AcquisitionDuration DelayTime DelayAfterTrigger NumberOfVolumesDiscardedByScanner
    NumberOfVolumesDiscardedByUser NumberOfAverages NumberShots MTState SpoilingState SpoilingType
    PartialFourier PartialFourierDirection BaseResolution PhaseResolution PhaseOversampling
    ShimSetting TablePosition ReceiveCoilName ReceiveCoilActiveElements CoilString MatrixCoilMode
    CoilCombinationMethod GradientSetType MRTransmitCoilSequence RefLinesPE PercentPhaseFOV
    PercentSampling PhaseEncodingSteps FrequencyEncodingSteps AcquisitionMatrixPE ReconMatrixPE
    ParallelAcquisitionTechnique ParallelReductionFactorInPlane ParallelReductionFactorOutOfPlane
    MultibandAccelerationFactor BandwidthPerPixelPhaseEncode PixelBandwidth DwellTime
    EffectiveEchoSpacing EstimatedEffectiveEchoSpacing DerivedVendorReportedEchoSpacing
    TotalReadoutTime EstimatedTotalReadoutTime WaterFatShift PhaseEncodingDirection
    PhaseEncodingAxis PhaseEncodingDirectionDisplayed InPlanePhaseEncodingDirectionDICOM
    SliceTiming SliceEncodingDirection ImageOrientationPatientDICOM DiffusionScheme Units
    PhilipsRescaleSlope PhilipsRescaleIntercept PhilipsScaleSlope UsePhilipsFloatNotDisplayScaling
    ContrastBolusIngredient NegativeContrast ConvolutionKernel ExposureTime XRayTubeCurrent
    XRayExposure KVP AnatomicalLandmarkCoordinates DeidentificationMethod Defaced SkullStripped
    ConversionSoftware ConversionSoftwareVersion ImageTypeText VascularCrushing LabelingDistance
    LabelingPulseAverageGradient LabelingPulseDuration LabelingPulseFlipAngle LabelingPulseInterval
    LabelingSlabThickness PCASLType PASLType BackgroundSuppressionNumberPulses AcquisitionVoxelSize
    BackgroundSuppressionPulseTime RadionuclideHalfLife RadionuclidePositronFraction DecayCorrection
    DoseCalibrationFactor DecayCorrectionFactor ScatterFraction ScatterCorrectionMethod
    RandomsCorrectionMethod AttenuationCorrectionMethod ReconstructionMethod FrameReferenceTime
    MolarActivity MolarActivityUnits TracerMolecularWeight TracerMolecularWeightUnits
    """.split()  # noqa: SIM905
)
_PERSONAL = re.compile(
    r"(Other)?Patient(Names?|IDs?|BirthName|MotherBirthName|TelephoneNumbers)|AccessionNumber"
    r"|\w*(Physicians?|Operators?)Name|PhysiciansOfRecord|RequestingPhysician|MedicalRecordLocator"
    r"|NameOfPhysiciansReadingStudy"
)
_DATED = re.compile(r"(PatientBirth|Study|Series|Acquisition|Content)Date(Time)?")
# What anonymisers write, beyond the placeholders that every format has.
_NOBODY = frozenset({"removed", "redacted", "deidentified", "phantom"})
# Anonymisers write such days for "no date".
_NO_DATE = ("19000101", "19010101", "19700101")


def published(metadata: Json, privacy: Privacy) -> dict[str, Any]:
    if privacy.keep:
        return dict(metadata)
    # Initials collide with codes such as EP and GR, so only longer words rule a value out.
    coded = replace(privacy, words=frozenset(word for word in privacy.words if len(word) > 2))
    return {
        key: plain(value, privacy.text) if key in _FREE_TEXT else value
        for key, value in metadata.items()
        if key in _FREE_TEXT or (key in ALLOWED and plain(value, coded.text) == plain(value))
    }


def identifiers(fields: Mapping[str, str]) -> frozenset[str]:
    """The names, ids and dates in header fields, by DICOM keyword."""
    words = identifying_words(*(text for key, text in fields.items() if _PERSONAL.fullmatch(key)))
    stated = (parse_day(text) for key, text in fields.items() if _DATED.fullmatch(key))
    days = set(filter(None, stated))
    names = frozenset(word for word in words if word.lower() not in _NOBODY)
    return names | {day.date().isoformat() for day in days}


def parse_day(text: str) -> datetime | None:
    """Midnight of the day that begins ``text``, as DICOM or ISO 8601 writes it."""
    digits = re.sub(r"[-.]", "", text)[:8]
    try:
        day = datetime(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    except ValueError:
        return None
    return day if day.year > 1900 and digits not in _NO_DATE else None


def is_defaced(sidecar: Json) -> bool:
    method = str(sidecar.get("DeidentificationMethod", ""))
    declared = sidecar.get("Defaced") is True or sidecar.get("SkullStripped") is True
    return declared or bool(re.search("(?i)deface|reface|recognizable visual", method))
