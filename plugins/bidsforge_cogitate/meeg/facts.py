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
_GAZE = {1: "Gaze x (horizontal)", 2: "Gaze y (vertical)", 3: "Pupil size"}


def _analogue(photodiode: int) -> dict[str, bf.ChannelEdit]:
    """The documentation and the test script disagree, so the channels stay MISC."""
    script = f"the consortium's test script has this site's photodiode on MISC{photodiode:03}"
    texts = {
        number: f"{what} from the eye tracker, according to the release's documentation. "
        f"Unverified: {script}, so check the trace."
        for number, what in _GAZE.items()
    }
    texts.setdefault(photodiode, f"Perhaps the photodiode. Unverified: {script}.")
    return {
        name: bf.ChannelEdit(description=text)
        for number, text in texts.items()
        for name in (f"MISC{number:03}", f"MISC{number}", f"MISC {number:03}")
    }


CHANNELS = {
    "A": {"EOG004": bf.ChannelEdit(name="EOG001", type="EOG"), **_ECG, **_analogue(4)},
    "B": {"BIO002": bf.ChannelEdit(name="EOG002", type="EOG"), **_ECG, **_analogue(1)},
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
