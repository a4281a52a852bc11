"""What the release's documentation says of the two laboratories."""

from __future__ import annotations

from typing import Any

import bidsforge as bf
from bidsforge_cogitate.description import TASK

RUNS = 5
INSTITUTIONS = {
    "A": ("University of Birmingham", "Centre for Human Brain Health"),
    "B": ("Peking University", "Center for MRI Research"),
}
SYSTEM: dict[str, Any] = {
    "Manufacturer": "Elekta/Neuromag",
    "ManufacturersModelName": "TRIUX",
    "PowerLineFrequency": 50,
    "DewarPosition": "68 degrees",
    "ContinuousHeadLocalization": False,
}
#: By the context in a file's name: the task label, and what its sidecar adds.
TASKS: dict[str, tuple[str, dict[str, Any]]] = {
    "dur": ("dur", {**TASK, "EEGReference": "Right cheek"}),
    "restineo": (
        "rest",
        {
            "TaskDescription": "Five minutes of rest.",
            "Instructions": "Keep your eyes open, and look at the point in the screen's centre.",
            "EEGReference": "Right cheek",
        },
    ),
    "rnoise": ("noise", {"TaskDescription": "The empty room, before the session."}),
}
_ECG = {"BIO003": bf.ChannelEdit(type="ECG")}
CHANNELS = {
    "A": {"EOG004": bf.ChannelEdit(name="EOG001", type="EOG"), **_ECG},
    "B": {"BIO002": bf.ChannelEdit(name="EOG002", type="EOG"), **_ECG},
}
README = """\
The EEG is inside the MEG files, which are not Maxwell filtered. Each subject's task-noise file is
the empty room of that day. Event times are those of the triggers, not corrected for the projector.
"""
COREGISTRATION = bf.DatasetInfo(
    {"Name": "COGITATE Experiment 1: coregistration"},
    "The consortium's transforms between each MEG head frame and FreeSurfer's MRI coordinates.\n"
    "Read one with mne.read_trans. It applies to FreeSurfer's reconstruction of the subject's T1w\n"
    "image. Subjects without an MRI have none.\n",
    ignore=["*_trans.fif"],
    derivative="coreg",
)
