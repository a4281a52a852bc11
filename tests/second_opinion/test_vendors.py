"""Vendors' files get MNE's opinion by their ending, and only its known faults are excused."""

from functools import partial

import pytest

from bidsforge.readers.kit.signal import KitSignal
from bidsforge.readers.mff import signal as mff_signal
from opinion_helpers import assert_agreed, complaints, excuses, verify
from samples_meg import bti, egi, kit, mff


@pytest.mark.parametrize(
    ("write", "excused"),
    [
        (kit, {"kit-lines"}),
        (partial(bti, epochs=(100, 300)), {"vendor-seams"}),
        (mff, set()),
        (
            partial(egi, states={"sync": [7], "long": [50, 51]}, version=4, bits=0, span=0),
            {"egi-sync", "egi-states"},
        ),
        (partial(egi, states={"tone": [7]}), {"egi-steps"}),
    ],
)
def test_they_agree(tmp_path, out, write, excused):
    result = verify(write(tmp_path / "source"), out)
    assert_agreed(result)
    assert excuses(result) == excused


def test_a_pulse_that_is_one_sample_late_is_reported(tmp_path, out, monkeypatch):
    onsets = KitSignal._onsets
    monkeypatch.setattr(KitSignal, "_onsets", lambda *given: [n + 1 for n in onsets(*given)])
    assert "opinion.markers" in complaints(verify(kit(tmp_path / "source"), out))


def test_an_unmarked_pause_is_reported(tmp_path, out, monkeypatch):
    monkeypatch.setattr(mff_signal, "on_stored_samples", lambda events, *_: events)
    assert "opinion.markers" in complaints(verify(mff(tmp_path / "source"), out))
