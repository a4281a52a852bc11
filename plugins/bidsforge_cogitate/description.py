"""What the three releases say of themselves and of their task."""

from __future__ import annotations

from collections.abc import Sequence

import bidsforge as bf

TASK = {
    "TaskDescription": "Faces, objects, letters and false fonts are shown one at a time, in one of "
    "three orientations, for 0.5, 1 or 1.5 s. Each miniblock has two targets: a face and an "
    "object, or a letter and a false font.",
    "Instructions": "Keep looking at the centre, and press a button when either target appears, "
    "in any orientation.",
}
_README = """\
COGITATE Experiment 1: {modality}

Participants watched faces, objects, letters and false fonts, and pressed a button for two targets
that changed with each miniblock. So a stimulus was a target, of a target's category, or irrelevant.
The data are by the Cogitate Consortium, whose terms of use apply; bidsforge converted them.

Everyone in the source is included, whether or not they pass quality control. The beh folders hold
the stimulus computer's logs, with every attempt at a miniblock that was played more than once.
"""


def dataset_info(modality: str, notes: str = "", ignore: Sequence[str] = ()) -> bf.DatasetInfo:
    """``notes`` ends the README; ``ignore`` holds ``.bidsignore`` lines."""
    description = {
        "Name": f"COGITATE Experiment 1: {modality}",
        "Authors": ["Cogitate Consortium"],
        "ReferencesAndLinks": [
            "https://doi.org/10.1371/journal.pone.0268577",
            "https://github.com/Cogitate-consortium/cogitate-data",
        ],
    }
    readme = _README.format(modality=modality) + (f"\n{notes}" if notes else "")
    return bf.DatasetInfo(description, readme, ignore)
