"""What the release's documentation and files say of the study."""

from __future__ import annotations

from typing import Any

SFREQ = 512.0
CHANNELS = (  # noqa: SIM905
    "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 "
    "CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz CPz "
    "Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz "
    "C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2 "
    "Afp9 Afp10 IO1 IO2 M1 M2 VEOG HEOG"
).split()
EOG = {
    "Afp9": "Outer canthus of the left eye",
    "Afp10": "Outer canthus of the right eye",
    "IO1": "Below the left eye",
    "IO2": "Below the right eye",
    "VEOG": "Computed: Fp1 and Fp2 minus IO1 and IO2",
    "HEOG": "Computed: Afp9 minus Afp10",
}
BIPOLAR = ("VEOG", "HEOG")
FACTORS = ("scene_category", "old", "behavior", "subsequent_memory")
LAST_SHIELDED = 17

SIDECAR: dict[str, Any] = {
    "TaskDescription": "Continuous recognition: each greyscale scene, shown for 500 ms, is judged "
    "old or new by lifting a finger. Repeats come 10 to 60 trials later.",
    "InstitutionName": "University of Münster",
    "Manufacturer": "BioSemi",
    "ManufacturersModelName": "ActiveTwo",
    "EEGReference": "POz",
    "EEGGround": "Beside POz",
    "EEGPlacementScheme": "10-10",
    "PowerLineFrequency": 50,
    "HardwareFilters": {"Low-pass": {"Cutoff (Hz)": 200}},
    "SoftwareFilters": {
        "Downsampling": {"From (Hz)": 1024, "To (Hz)": 512, "Anti-aliasing": "n/a"}
    },
}
DESCRIPTION = {
    "Name": "EEGManyPipelines",
    "License": "CC-BY-4.0",
    "Authors": ["Niko A. Busch"],
    "EthicsApprovals": ["Ethics committee of the University of Münster"],
}
README = """\
EEGManyPipelines

Participants judged each of 1200 greyscale scenes as old or new, while EEG was recorded from 64
scalp electrodes, both mastoids and four electrodes around the eyes. The data are by Niko A. Busch
(University of Münster), under CC-BY 4.0; bidsforge converted them.

Before release, the signals were re-referenced to POz (which is therefore flat) and resampled from
1024 to 512 Hz, and VEOG and HEOG were computed. No channel, trial or person was removed.
Subjects 1 to 17 sat in an electrically shielded booth; expect more 50 Hz noise in the others.
"""
