"""What the release's documentation, and the code that builds it, say of the study."""

from __future__ import annotations

from typing import Any

GROUP = r"exp_\d{4}_\d\d_\d\d_\d\d"
_GROUP_HOURS = (
    "2022_09_30_10 2022_10_04_09 2022_10_07_15 2022_10_14_10 2022_10_18_10 2022_10_21_15 "
    "2022_10_24_12 2022_10_27_10 2022_10_28_10 2022_10_31_10 2022_11_01_10 2022_11_04_10 "
    "2022_11_07_10 2022_11_08_11 2022_11_10_10 2022_11_14_12 2022_11_15_13 2022_11_17_15 "
    "2022_11_18_10 2022_11_22_10 2022_12_02_15 2022_12_05_12 2023_01_30_13 2023_01_31_14 "
    "2023_02_03_10 2023_02_06_13 2023_02_07_14 2023_02_10_10 2023_02_16_14 2023_02_20_01 "
    "2023_02_21_14 2023_04_17_13 2023_04_18_14 2023_04_21_10 2023_04_24_13 2023_04_27_14 "
    "2023_04_28_10 2023_05_01_13 2023_05_02_14 2023_05_03_10"
)
#: The release's groups, in order of time.
GROUPS = [f"exp_{hour}" for hour in _GROUP_HOURS.split()]
STATIONS = ("lion", "tiger", "leopard")
MODALITIES = ("eeg", "fnirs", "gaze")
#: Each task's BIDS label and description, by its name in the release.
TASKS = {
    "rest_state": ("rest", "Sitting at rest."),
    "finger_tapping": ("fingertapping", "Tapping in rhythm, alone and then with the team."),
    "affective_individual": ("affectiveindividual", "Rating images for arousal and valence."),
    "affective_team": ("affectiveteam", "Discussing images and rating them as a team."),
    "ping_pong_competitive": ("pingpongcompetitive", "Ping pong against one other person."),
    "ping_pong_cooperative": ("pingpongcooperative", "Ping pong as a team, against the computer."),
    "hands_on_training": ("handsontraining", "Training for search and rescue in Minecraft."),
    "saturn_a": ("saturna", "The search-and-rescue mission Saturn A in Minecraft."),
    "saturn_b": ("saturnb", "The search-and-rescue mission Saturn B in Minecraft."),
}
MISSIONS = {
    "Hands-on Training": "hands_on_training",
    "Saturn_A": "saturn_a",
    "Saturn_B": "saturn_b",
}
SCORE_TOPIC = "observations/events/scoreboard"
#: Who played whom: the left and the right station of each competitive match.
MATCHES = (("lion", "tiger"), ("leopard", "cheetah"))

#: Groups from this one on were recorded by one computer; earlier ones by one a station.
FIRST_SHARED_RECORDER = "exp_2023_04"
#: From this group on, the project treats the extra EEG channels as noise.
FIRST_NOISY_EXTRAS = "exp_2022_11_22"
ANY_CONFEDERATE = 99999
LAST_PARTICIPANT = 999

#: Only for deciding how far around a task to read. Written rates are measured.
NOMINAL_RATES = {"eeg": 500.0, "fnirs": 10.0, "gaze": 100.0}
AMPLIFIER_ORDER = (  # noqa: SIM905
    "AFF1h AFF5h F7 FC5 FC1 C3 T7 TP9 CP5 CP1 Pz P3 P7 PO9 O1 Oz "
    "O2 PO10 P8 P4 TP10 CP6 CP2 Cz C4 T8 FC6 FC2 FCz F8 AFF6h AFF2h"
).split()
#: Channel labels by column name.
EEG = {label.lower(): label for label in AMPLIFIER_ORDER}
EXTRA_EEG = "aff5h fc1 cp5 cp1 po9 oz po10 cp6 cp2 fc2 aff6h".split()  # noqa: SIM905
CORE_EEG = [column for column in EEG if column not in EXTRA_EEG]
AUX = ["aux_gsr", "aux_ekg"]

PAIRS = (  # noqa: SIM905
    "s1_d1 s1_d2 s2_d1 s2_d3 s3_d1 s3_d3 s3_d4 s4_d2 s4_d4 s4_d5 "
    "s5_d3 s5_d4 s5_d6 s6_d4 s6_d6 s6_d7 s7_d5 s7_d7 s8_d6 s8_d7"
).split()
WAVELENGTHS = (760, 850)
INTENSITY = [f"{pair}_raw{wavelength}" for wavelength in WAVELENGTHS for pair in PAIRS]
HAEMOGLOBIN = [f"{pair}_{kind}" for kind in ("hbo", "hbr") for pair in PAIRS]
#: ICBM152 template positions in millimetres. The montage's eighth detector is in no channel.
SOURCES = {
    "S1": (-51.830, 55.753, 37.164),
    "S2": (-54.498, 68.788, -18.293),
    "S3": (-35.609, 78.819, 16.092),
    "S4": (-0.235, 62.434, 65.513),
    "S5": (0.181, 89.249, -7.826),
    "S6": (35.272, 78.970, 16.408),
    "S7": (51.167, 56.349, 37.498),
    "S8": (54.021, 69.084, -17.587),
}
DETECTORS = {
    "D1": (-64.987, 49.590, 10.244),
    "D2": (-29.480, 60.438, 57.351),
    "D3": (-29.230, 85.182, -14.189),
    "D4": (-0.040, 83.390, 31.683),
    "D5": (28.847, 60.759, 57.469),
    "D6": (29.184, 85.158, -13.797),
    "D7": (64.380, 50.370, 10.803),
}
FIDUCIALS = {"NAS": (0.4, 85.9, -47.6), "LPA": (-83.8, -18.6, -57.2), "RPA": (83.9, -16.6, -56.7)}

GAZE = [
    *("norm_pos_x", "norm_pos_y", "confidence"),
    *(f"gaze_point_3d_{axis}" for axis in "xyz"),
    *(f"eye_center{eye}_3d_{axis}" for eye in "01" for axis in "xyz"),
    *(f"gaze_normal{eye}_{axis}" for eye in "01" for axis in "xyz"),
    *(f"diameter{eye}_{space}" for space in ("2d", "3d") for eye in "01"),
]
#: The columns of each kind of stream. EKG and GSR are streams of their own only once filtered.
COLUMNS = {
    "eeg": [*EEG, *AUX],
    "fnirs": [*INTENSITY, *HAEMOGLOBIN],
    "gaze": GAZE,
    "ekg": ["ekg", "heart_rate"],
    "gsr": ["gsr"],
}
#: The validity flag that covers each kind: EKG and GSR went through the EEG amplifier.
FLAGS = {"eeg": "eeg", "fnirs": "fnirs", "gaze": "gaze", "ekg": "eeg", "gsr": "eeg"}

EEG_SIDECAR: dict[str, Any] = {
    "Manufacturer": "Brain Products",
    "ManufacturersModelName": "actiCHamp",
    "EEGReference": "Unknown: the lab's notes name Cz, but Cz is stored as a channel",
    "EEGPlacementScheme": "10-5",
    "PowerLineFrequency": 60,
}
NIRS_SIDECAR: dict[str, Any] = {"Manufacturer": "NIRx", "ManufacturersModelName": "NIRSport2"}
GAZE_SIDECAR: dict[str, Any] = {
    "Manufacturer": "Pupil Labs",
    "PhysioType": "eyetrack",
    "RecordedEye": "cyclopean",
    "SampleCoordinateSystem": "custom",
}
DESCRIPTION = {
    "Name": "ToMCAT",
    "License": "CC-BY-NC-SA-4.0",
    "Authors": ["The ToMCAT project, University of Arizona"],
    "ReferencesAndLinks": ["https://openreview.net/forum?id=ZJWQfgXQb6"],
}
README = """\
ToMCAT

Groups of three did baseline tasks and then search-and-rescue missions in Minecraft, while EEG,
fNIRS, EKG, GSR and gaze were recorded from each member. The data are by the ToMCAT project
(University of Arizona), under CC BY-NC-SA 4.0; bidsforge converted them.

The members of a group share a session label, and acq_time in their scans.tsv aligns their files.
Where sessions.tsv has shared_recorder false, each station was recorded by its own computer, and
the project says that those were not synchronised: be wary of fine timing between people.

Recordings that the release marks invalid (mostly: the device was not worn) are left out.
Sampling rates are measured from timestamps. Missing samples are NaN or n/a, and events.tsv marks
them BAD_ACQ_SKIP. The release states no units, so those given here are inferred. Files with
acq-hb hold the HbO and HbR that the recording software, Aurora, computed.
"""
DERIVATIVE_README = """\
ToMCAT: the release's own filtered signals

The ToMCAT project filtered these signals and resampled them onto one clock; bidsforge only cut
them into tasks and left out what the release marks invalid. The project applied no anti-alias
filter, and filled stretches without raw samples by interpolation or with the last value.
Where the raw timestamps were at hand, events.tsv marks those stretches BAD_interpolated.
"""
