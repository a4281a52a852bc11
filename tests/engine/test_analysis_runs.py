import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bidsforge
from bidsforge.engine.analysis import cut_spans, find_runs
from bidsforge.modalities.ephys.signal import in_windows
from plain_bids import plain_dataset


def run_of(root, events, **sidecar):
    plain_dataset(root, np.zeros((1, 1000)), 100, events, {"Cz": "EEG"}, **sidecar)
    ((_, run),) = find_runs(bidsforge.Dataset(root), "eeg")
    return run


@given(st.lists(st.tuples(st.integers(0, 80), st.integers(1, 20))), st.integers(1, 40))
def test_cutting_a_stream_equals_slicing(places, size):
    data = np.arange(200.0).reshape(2, 100)
    spans = sorted((start, start + length) for start, length in places)
    for (start, stop), part in zip(spans, cut_spans(in_windows([data], size), spans), strict=True):
        assert np.array_equal(part, data[:, start:stop])


def test_an_epoch_crosses_no_end_gap_or_bad_span(tmp_path):
    events = {"onset": [3, 6], "duration": [0, 1], "trial_type": ["BAD_ACQ_GAP", "bad_move"]}
    run = run_of(tmp_path, events)
    assert run.stretches() == [(0, 300), (300, 600), (700, 1000)]
    onsets = [0.1, 0.2, 2.9, 5.49, 5.5, 6.5, 7.2, 9.5]
    assert run.fitting(onsets, -0.2, 0.5) == {1: (0, 71), 3: (529, 600), 6: (700, 771)}


def test_the_epochs_of_an_epoched_recording_are_kept_apart(tmp_path):
    run = run_of(tmp_path, {"onset": [1]}, RecordingType="epoched", EpochLength=4)
    assert run.stretches() == [(0, 400), (400, 800), (800, 1000)]
    with pytest.raises(bidsforge.BidsforgeError, match="no EpochLength"):
        run_of(tmp_path, {"onset": [1]}, RecordingType="epoched").stretches()


def test_stimuli_are_chosen_by_any_column_and_a_guess_is_reported(tmp_path):
    events = {"onset": [1, 2, 3], "trial_type": ["face", "press", "BAD_x"], "value": [7, 8, 7]}
    run = run_of(tmp_path, events)
    assert run.stimuli({"value": 7}).lines == [2]
    assert not list(run.assumptions(run.stimuli({"value": 7}), {"value": 7}))
    (guess,) = run.assumptions(run.stimuli({}), {})
    assert guess.message.endswith("face, press.")
    with pytest.raises(bidsforge.BidsforgeError, match="Did you mean 'face'"):
        run.stimuli({"trial_type": ["faces"]})


@pytest.mark.parametrize("name", ["BAD boundary", "EDGE boundary", "Comment/BAD_blink", "boundary"])
def test_the_seams_and_bad_spans_of_other_tools_are_no_trials(tmp_path, name):
    run = run_of(tmp_path, {"onset": [1, 3, 5], "trial_type": ["badge", name, "edge"]})
    assert run.stretches() == [(0, 300), (300, 1000)]
    assert run.stimuli({}).texts("trial_type") == ["badge", "edge"]


def test_a_stimulus_may_be_called_bad(tmp_path):
    events = {"onset": [1, 3], "trial_type": ["good", "bad"], "event_type": "stimulus"}
    run = run_of(tmp_path, events)
    assert (run.stretches(), len(run.stimuli({}).rows)) == ([(0, 1000)], 2)
