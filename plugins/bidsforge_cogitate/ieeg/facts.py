"""What the consortium's documentation and code say of the iEEG recordings."""

from __future__ import annotations

from typing import Any

from bidsforge_cogitate.description import TASK

RUNS = 5
#: These patients' EDF headers state another rate; the release left them as they were.
TRUE_RATES = dict.fromkeys(("CE106", "CE107", "CE108", "CE112", "CE115", "CE118", "CE120"), 2048.0)
INSTITUTIONS = {
    "E": "Harvard Medical School",
    "F": "NYU Langone Health",
    "G": "University of Wisconsin School of Medicine and Public Health",
}
BURSTS = {2: "block end", 3: "program start or end", 4: "block start"}

TASKS: dict[str, dict[str, Any]] = {
    "Dur": TASK,
    "FingerLoc": {
        "TaskDescription": "One of four circles is filled with a colour, and the button of that "
        "colour is pressed; 20 trials a colour."
    },
}
README = """\
The iEEG was recorded from patients with drug-resistant epilepsy, through grids, strips and depth
electrodes that were placed on clinical grounds alone. A photodiode saw a flash at each stimulus
onset, stimulus offset and jitter onset, and the logs were aligned to it. In events.tsv,
onset_source says whether an onset is a flash's own; events.json records the drift and residuals.
"""
