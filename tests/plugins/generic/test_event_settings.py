from datetime import timedelta

import edfio
import mne
import pytest

import bidsforge
from bidsforge import testing
from helpers import files_holding, noise, rules, sidecar, small_edf, tsv
from study_helpers import rows, run, said, study, warnings, write

BASE = """
task: a
recordings: ["{subject}.bdf"]
codebook:
  codes:
    1: {trial_type: picture/face, response: {code: 9, within: 1}}
    2: picture/car
    3: tone
"""
CODES = [(50, 1), (90, 9), (150, 2), (250, 3)]


@pytest.mark.parametrize(
    ("delay", "samples", "response_time"),
    [
        ("0.03", [53, 93, 153, 253], "0.4"),
        ('{"picture/*": 0.03}', [53, 90, 153, 250], "0.37"),
        ('{2: 0.05, tone: -0.02, "picture/*": 0.03, "*": 0.01}', [53, 91, 155, 248], "0.38"),
        ("0.01\nexceptions: [{subject: 1, delay: {tone: 0.04}}]", [51, 91, 151, 254], "0.4"),
    ],
)
def test_a_delay_moves_onsets_and_samples(tmp_path, out, delay, samples, response_time):
    source = study(tmp_path / "src", f"{BASE}delay: {delay}", "01.bdf", codes=CODES)
    assert warnings(run(source, out)) == []
    events = tsv(out, "*events.tsv")
    assert list(map(int, events["sample"])) == samples
    assert list(map(float, events.onset)) == [sample / 100 for sample in samples]
    assert events.response_time[0] == response_time
    added = sidecar(out, "*events.json")["OnsetDelay"]["Added"].values()
    assert (samples[0] - 50) / 100 in added


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("delay: {tones: 0.03}", "study.no-effect"),
        ("delay: 26", "events.long-delay"),
        ("drop_events: [[3000, 4000]]", "study.no-effect"),
        ('stim_file: "{image}.png"', "study.no-effect"),
    ],
)
def test_a_likely_slip_is_reported(tmp_path, out, text, rule):
    assert warnings(run(study(tmp_path / "src", BASE + text, "01.bdf", codes=CODES), out)) == [rule]


def test_a_span_is_dropped_for_one_person_and_seams_stay_put(tmp_path, out):
    text = BASE.replace('["', '["{subject}_{part}.bdf", "') + "parts: join\ndelay: 0.1\n"
    text += "exceptions: [{subject: 1, drop_events: [[1, 6]]}]"
    source = study(tmp_path / "src", text, "01.bdf", "01_2.bdf", "02.bdf", codes=CODES)
    result = run(source, out)
    assert list(tsv(out, "sub-01*events.tsv").onset) == ["0.6", "1", "4", "6.6"]
    assert len(tsv(out, "sub-02*events.tsv")) == 4
    assert said(result, "events.dropped")[0].message.startswith("5 events")


def test_stimuli_are_named_copied_and_valid(tmp_path, out):
    text = BASE + 'stim_file: {"picture/*": "{value}.png", 3: beep.wav}\ncopy: {stimuli: media}\n'
    source = study(tmp_path / "src", text + "delay: {tone: 0.01}", "01.bdf", codes=CODES)
    for name in ("1.png", "2.png", "beep.wav"):
        write(source / "media" / name, name)
    assert rules(run(source, out, validate=True), "error") == []
    assert list(tsv(out, "*events.tsv").stim_file) == ["1.png", "n/a", "2.png", "beep.wav"]


def hypnogram(path, late=0, patient="X"):
    start = testing.PLANTED_START + timedelta(seconds=late)
    stages = [
        edfio.EdfAnnotation(0, 2, "Sleep stage W"),
        edfio.EdfAnnotation(2, 1, "Sleep stage 1"),
    ]
    edfio.Edf(
        [],
        annotations=[*stages, edfio.EdfAnnotation(2.5, 0, f"{patient} moves")],
        patient=edfio.Patient(name=patient),
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
    ).write(path)


def test_a_hypnogram_beside_its_recording_needs_no_study_file(tmp_path, out):
    small_edf(tmp_path / "src/SC4001E0-PSG.edf")
    hypnogram(tmp_path / "src/SC4001EC-Hypnogram.edf", patient="Sleepername")
    result = run(tmp_path / "src", out, subject="1", task="sleep")
    assert rows(out, "*events.tsv", "onset", "duration", "trial_type")[:2] == [
        ("0", "2", "Sleep stage W"),
        ("2", "1", "Sleep stage 1"),
    ]
    assert len(said(result, "annotations.paired")) == 1
    assert files_holding(out, "Sleepername") == []


@pytest.mark.parametrize(("name", "late"), [("SC4002EC-Hyp.edf", 0), ("SC4001EC-Hyp.edf", 86400)])
def test_a_doubtful_hypnogram_is_left_out_and_named(tmp_path, out, name, late):
    small_edf(tmp_path / "src/SC4001E0-PSG.edf")
    hypnogram(tmp_path / "src" / name, late)
    result = run(tmp_path / "src", out, subject="1", task="sleep")
    assert [f.path for f in said(result, "study.unmatched")] == [str(tmp_path / "src" / name)]
    assert list(out.rglob("*events.tsv")) == []


def test_annotations_are_placed_by_their_start_and_labelled(tmp_path, out):
    text = 'task: a\nrecordings: ["{subject}.edf"]\nannotations: "{stem}-hyp.edf"\n'
    text += "codebook: {codes: {1: lights, Sleep stage W: wake}}"
    source = study(tmp_path / "src", text, "1.edf", "2.edf", "3.edf", codes=[(10, 1)])
    hypnogram(source / "1-hyp.edf", late=1)
    hypnogram(source / "2-hyp.edf", late=3600)
    result = run(source, out)
    assert [outcome.status for outcome in result.outcomes] == ["converted", "failed", "converted"]
    assert {"annotations.misplaced", "study.no-companion"} <= set(warnings(result))
    events = rows(out, "sub-1*events.tsv", "onset", "trial_type")
    assert events[:3] == [("0.1", "lights"), ("1", "wake"), ("3", "Sleep stage 1")]
    levels = sidecar(out, "sub-1*events.json")["trial_type"]["Levels"]
    assert levels.keys() == {label for _, label in events}


@pytest.mark.parametrize(
    ("how", "text"),
    [
        ("", "Onset;Duration;Stage\n0;1;W\n2;1;N2\n"),
        ("", "# MNE-Annotations\n# onset, duration, description\n0.0,1.0,W\n2.0,1.0,N2\n"),
        (", onset: t, label: s, duration: d", "t,d,s\n0,1,W\n2,1,N2\n"),
        (", epoch: 1", "# scored\nW\n?\nN2\n\n"),
        (", epoch: 1, label: stage", "n,stage\n1,W\n2,\n3,N2\n"),
    ],
)
def test_a_table_of_annotations_is_read_and_watched(tmp_path, out, how, text):
    settings = (
        f'task: a\nrecordings: ["{{subject}}.edf"]\nannotations: {{file: "{{stem}}.txt"{how}}}'
    )
    source = study(tmp_path / "src", settings, "1.edf")
    write(source / "1.txt", text)
    assert warnings(run(source, out)) == []
    events = rows(out, "*events.tsv", "onset", "duration", "trial_type")
    assert [row for row in events if row[2] != "?"] == [("0", "1", "W"), ("2", "1", "N2")]
    write(source / "1.txt", text.replace("N2", "REM"))
    run(source, out)
    assert list(tsv(out, "*events.tsv").trial_type)[-1] == "REM"


@pytest.mark.parametrize(("text", "line"), [("W\n\nN2\n", 2), ("Stage\nW\n", 1), ("W\n1 2\n", 2)])
def test_stages_that_could_be_shifted_are_refused(tmp_path, out, text, line):
    options = {"annotations": {"file": str(write(tmp_path / "a.txt", text)), "epoch": 1}}
    result = run(small_edf(tmp_path / "a.edf"), out, subject="1", task="a", options=options)
    assert [finding.row for finding in said(result, "table.invalid")] == [line]


@pytest.mark.parametrize("name", ["a.txt", "a-annot.fif"])
def test_annotations_saved_by_mne_count_from_the_first_stored_sample(tmp_path, out, name):
    info = mne.create_info(["Cz"], 100.0, "eeg")
    raw = mne.io.RawArray(noise(1) * 1e-6, info, first_samp=150, verbose="error")
    source = testing.write_fif(tmp_path / "a_raw.fif", raw)
    raw.set_annotations(mne.Annotations([1.0], [0.5], ["spindle"])).annotations.save(
        tmp_path / name
    )
    run(source, out, subject="1", task="a", options={"annotations": str(tmp_path / name)})
    assert rows(out, "*events.tsv", "sample", "trial_type") == [("100", "spindle")]


def test_a_real_hypnogram_gives_the_stages_that_mne_reads(corpus, tmp_path, out):
    path = corpus / "formats/edf/sleep_hypnogram_only.edf"
    source = small_edf(tmp_path / "night.edf", start=bidsforge.open_file(path).start)
    run(source, out, subject="1", task="sleep", options={"annotations": str(path)})
    expected, events = mne.read_annotations(path), tsv(out, "*events.tsv")
    assert list(events.trial_type) == list(expected.description)
    assert list(map(float, events.onset)) == list(expected.onset)
