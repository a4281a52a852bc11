import shutil

import numpy as np
import pytest

from bidsforge import testing
from faults import field_maps, unfetch
from foreign import NAMES, ONSETS, STEM, describe, foreign, ours, raised, table
from helpers import convert, noise

EVENTS = f"{STEM}events.tsv"
UNIT, LENGTH, MARKERS = (f"plausibility.{r}" for r in ("onset-unit", "duration-unit", "markers"))


@pytest.fixture
def root(tmp_path):
    return foreign(tmp_path / "theirs")


def plausibility(root):
    return [rule for rule in raised(root) if rule.startswith("plausibility.")]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, []),
        ({"onset": ONSETS + 0.03}, []),
        ({"onset": ONSETS[::2]}, []),
        ({"onset": ONSETS + 0.5, "trial_type": "target"}, []),
        ({"duration": 2.5}, []),
        ({"duration": 0.01}, []),
        ({"duration": 0.001}, []),
        ({"onset": [0.0], "duration": 40, "trial_type": "rest"}, []),
        ({"onset": ONSETS * 1000}, [UNIT]),
        ({"onset": ONSETS * 100}, [UNIT]),
        ({"onset": ONSETS / 1000}, [UNIT]),
        ({"onset": ONSETS / 60}, [UNIT]),
        ({"onset": ONSETS + 0.5}, [MARKERS]),
        ({"onset": ONSETS[::2] + 1}, [MARKERS]),
        ({"onset": ONSETS * 1.024, "trial_type": "face"}, [MARKERS]),
        ({"onset": ONSETS + 9, "trial_type": "face"}, [MARKERS]),
        ({"duration": 500}, [LENGTH]),
        ({"duration": 17}, [LENGTH]),
        ({"duration": 0.0005}, [LENGTH]),
        ({"onset": [0.0], "duration": 40_000, "trial_type": "rest"}, [LENGTH]),
    ],
)
def test_times_of_events(root, columns, expected):
    table(root / EVENTS, **{"onset": ONSETS, "duration": 0, "trial_type": "S  1", **columns})
    assert plausibility(root) == expected


def test_onsets_are_held_against_a_trigger_channel(root):
    for path in root.glob(f"{STEM}eeg.[ev]*"):
        path.unlink()
    status = testing.trigger_channel(4000, [(round(t * 100), 7) for t in ONSETS])
    signals = {**dict(zip(NAMES, noise(4, 40), strict=True)), "Status": status}
    testing.write_edf(root / f"{STEM}eeg.bdf", signals, 100)
    table(root / EVENTS, onset=ONSETS, duration=0, value=7)
    assert plausibility(root) == []
    table(root / EVENTS, onset=ONSETS - 1, duration=0, value=7)
    assert plausibility(root) == [MARKERS]


def test_a_delay_that_the_study_states_is_no_disagreement(root, out):
    convert(root / f"{STEM}eeg.vhdr", out, options={"delay": 0.5})
    assert plausibility(out) == []


def test_the_events_of_an_unfetched_run_are_checked(root):
    (root / "sub-01/func").mkdir()
    (image := root / "sub-01/func/sub-01_task-a_bold.nii.gz").write_bytes(bytes(2000))
    unfetch(image)
    table(image.with_name("sub-01_task-a_events.tsv"), onset=ONSETS * 10_000, duration=1)
    assert plausibility(root) == [UNIT]


@pytest.mark.parametrize(
    ("factor", "said"),
    [(1e-6, "1,000,000 times less"), (1e-3, "1,000 times less"), (1e3, "1,000 times more")],
)
def test_amplitudes_that_are_off(tmp_path, factor, said):
    (finding,) = ours(foreign(tmp_path, noise(4, 40) * factor)).findings
    assert (finding.rule, said in finding.message) == ("plausibility.amplitude", True)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_small_and_large_signals_on_an_offset_are_quiet(tmp_path, factor):
    assert raised(foreign(tmp_path, noise(4, 40) * factor + 30_000)) == []


def test_nan_counts_in_qc_and_is_not_taken_for_flat(tmp_path):
    data = noise(4, 40)
    data[:2, :2400] = np.nan
    result = ours(foreign(tmp_path, data))
    metrics = result.qc.verdicts[0].metrics
    assert metrics["nan_fraction"] == pytest.approx(0.3)
    assert (metrics["bad_channel_fraction"], metrics["flat_channels"]) == (0.5, 0)
    assert [f.rule for f in result.findings] == ["plausibility.nan", "qc.failed"]


@pytest.mark.parametrize(
    ("radius", "unit", "expected"),
    [(90, "mm", ""), (0.09, "m", ""), (1, "n/a", ""), (9, "mm", "in cm"), (90, "m", "in mm")]
    + [(1, unit, "radius 1") for unit in ("mm", "cm", "m")],
)
def test_electrodes_fit_a_head(root, radius, unit, expected):
    x, y, z = np.array([[1, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]) * radius
    table(root / "sub-01/eeg/sub-01_electrodes.tsv", name=NAMES, x=x, y=y, z=z)
    describe(root / "sub-01/eeg/sub-01_coordsystem.json", EEGCoordinateUnits=unit)
    assert [expected in f.message for f in ours(root).findings] == [True] * bool(expected)


def test_bipolar_channels_name_their_electrodes(root):
    table(root / "sub-01/eeg/sub-01_electrodes.tsv", name=NAMES, x=1, y=2, z=3)
    table(root / f"{STEM}channels.tsv", name=[f"EEG {n}-Ref" for n in NAMES], type="EEG")
    assert plausibility(root) == []


def test_equal_samples_under_another_header_are_a_duplicate(root):
    for subject, seed in (("02", 1), ("03", 0)):
        path = root / f"sub-{subject}/eeg/sub-{subject}_task-a_eeg.set"
        testing.write_eeglab(path, noise(4, 40, seed=seed), NAMES, 100)
    found = [f.path for f in ours(root).findings if f.rule == "plausibility.duplicate"]
    assert found == ["sub-03/eeg/sub-03_task-a_eeg.set"]


def test_equal_markers_in_a_clone_are_no_duplicate(root):
    foreign(root, stem=STEM.replace("01", "02"), seed=1)
    shutil.copy(root / f"{STEM}eeg.vmrk", root / f"{STEM.replace('01', '02')}eeg.vmrk")
    for path in list(root.glob("sub-*/eeg/*_eeg.[ev]*")):
        unfetch(path)
    assert raised(root) == []


def test_field_maps_need_an_opposite(root):
    field_maps("j-", "j")(root)
    assert raised(root) == []
    run = "sub-01/func/sub-01_task-a_bold"
    describe(root / f"{run}.json", PhaseEncodingDirection="j")
    (root / "sub-01/fmap/sub-01_dir-AP_epi.nii").rename(root / f"{run}.nii")
    describe(root / "sub-01/fmap/sub-01_dir-PA_epi.json", IntendedFor=[f"bids::{run}.nii"])
    assert raised(root) == ["plausibility.field-map"]
