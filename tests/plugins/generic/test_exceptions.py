import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from helpers import noise, read_back, rules, sidecar, tsv
from study_helpers import rows, run, said, study, warnings, write

BASE = 'recordings: ["{subject}_{task}.bdf"]\n'
FILES = ("01_a.bdf", "02_a.bdf", "02_b.bdf")


def cap(path, names):
    signals = dict(zip(names, noise(len(names)), strict=True))
    testing.write_edf(path, {**signals, "Status": testing.trigger_channel(400, [(50, 1)])}, 100)
    return signals


def test_exceptions_merge_at_every_depth_and_in_order(tmp_path, out):
    text = """
sidecar: {EEGReference: Cz, HardwareFilters: {high: {cutoff: 0.1, order: 1}}}
line_frequency: 50
codebook: codes.yaml
exceptions:
  - {subject: 2, sidecar: {HardwareFilters: {high: {order: 2}}}, line_frequency: 60}
  - subject: [sub-02]
    task: b
    line_frequency: null
    signal_format: brainvision
    codebook: {codes: {2: odd}}
"""
    source = study(tmp_path / "src", BASE + text, *FILES, codes=[(50, 1), (150, 2)])
    write(source / "codes.yaml", "codes: {1: usual, 2: {trial_type: rare, duration: 0.5}}")
    result = run(source, out)
    assert warnings(result) == []
    found = [sidecar(out, f"sub-{name[:2]}_task-{name[3]}_eeg.json") for name in FILES]
    assert [own["PowerLineFrequency"] for own in found] == [50, 60, "n/a"]
    assert found[1]["HardwareFilters"] == {"high": {"cutoff": 0.1, "order": 2}}
    assert found[1]["EEGReference"] == "Cz"
    assert [outcome.target[-4:] for outcome in result.outcomes] == [".bdf", ".bdf", "vhdr"]
    events = rows(out, "sub-02_task-b_events.tsv", "trial_type", "duration")
    assert events == [("usual", "0"), ("odd", "0.5")]
    assert rules(bidsforge.validate(out, source=source), "error") == []


def test_an_exception_takes_the_sources_label_before_a_new_one(tmp_path, out):
    text = 'subjects: {"01": "02", "02": B}\nexceptions: [{subject: "02", line_frequency: 60}]'
    run(study(tmp_path / "src", BASE + text, *FILES[:2]), out)
    found = [sidecar(out, f"sub-{label}_*eeg.json")["PowerLineFrequency"] for label in ("02", "B")]
    assert found == ["n/a", 60]


@pytest.mark.parametrize(
    ("general", "own", "expected"),
    [
        ("Fz: {name: HEOG, type: EOG}", "Fz: {status: bad}", ("HEOG", "EOG", "bad")),
        ("Fz: {name: HEOG, type: EOG}", "HEOG: {status: bad}", ("HEOG", "EOG", "bad")),
        ("Fz: EOG", "Fz: {status: bad}", ("Fz", "EOG", "bad")),
        ('"*": MISC, Fz: EOG', '"*": {status: good}', ("Fz", "EOG", "good")),
        ('Fz: EOG, "*": MISC', "Fz: ECG", ("Fz", "ECG", "n/a")),
        ("Fz: {drop: true}", "Fz: {drop: false}", ("Fz", "EEG", "n/a")),
    ],
)
@pytest.mark.parametrize(
    "place",
    [
        'recordings: [{pattern: "{subject}_{task}.bdf", channels: {OWN}}]',
        BASE + "exceptions: [{task: a, channels: {OWN}}]",
    ],
)
def test_a_later_word_on_a_channel_erases_no_other(tmp_path, out, place, general, own, expected):
    text = f"channels: {{{general}}}\n{place.replace('OWN', own)}"
    run(study(tmp_path / "src", text, FILES[0]), out)
    assert rows(out, "*channels.tsv", "name", "type", "status")[0] == expected


def test_swapped_channels_trade_names_and_types_but_not_samples(tmp_path, out):
    text = """
channels: {EXG1: {name: VEOG, type: VEOG}, EXG2: {name: HEOG, type: HEOG}}
exceptions: [{subject: "01", swap_channels: [[VEOG, HEOG]]}]
"""
    source = study(tmp_path / "src", BASE + text)
    signals = cap(source / "01_a.bdf", ["Cz", "EXG1", "EXG2"])
    assert warnings(run(source, out)) == []
    assert rows(out, "*channels.tsv", "name", "type")[1:3] == [("HEOG", "HEOG"), ("VEOG", "VEOG")]
    assert np.allclose(read_back(out).get_data("VEOG")[0] * 1e6, signals["EXG2"], atol=0.06)


def test_a_cap_is_named_from_its_montage_and_other_channels_are_dropped(tmp_path, out):
    source = study(tmp_path / "src", BASE + "channel_names: biosemi32\nkeep_channels: [A*, EXG1]")
    cap(source / "01_a.bdf", [*(f"A{n}" for n in range(1, 33)), "EXG1", "EXG2"])
    assert warnings(run(source, out)) == []
    names = list(tsv(out, "*channels.tsv").name)
    # BioSemi's drawing of the 32-channel cap.
    assert names[:3] + names[30:] == ["Fp1", "AF3", "F7", "Fz", "Cz", "EXG1", "Status"]
    assert rows(out, "*events.tsv", "onset", "value") == [("0.5", "1")]


def test_a_cap_that_is_not_numbered_sockets_fails_alone(tmp_path, out):
    source = study(tmp_path / "src", BASE + "channel_names: [Fp1, Fp2]")
    for name, labels in zip(FILES, (["C3", "C4"], ["Ch1", "Ch2"], ["Fp2", "Fp1"]), strict=True):
        cap(source / name, labels)
    result = run(source, out)
    assert [outcome.status for outcome in result.outcomes] == ["failed", "converted", "converted"]
    assert warnings(result) == ["channels.cap-misfit"]
    assert list(tsv(out, "*task-b_channels.tsv").name)[:2] == ["Fp2", "Fp1"]


def test_bad_channels_come_with_reasons_from_a_table(tmp_path, out):
    source = study(tmp_path / "src", BASE + "bad_channels: bad.csv", *FILES)
    table = "Subject;Task;Bad channels;Reason\n1;;none;\n2.0;;cz;noisy\n2;b;Fz Cz;flat\n9;;Fz;\n"
    write(source / "bad.csv", table)
    result = run(source, out)
    assert set(tsv(out, "sub-01*channels.tsv").status) == {"n/a"}
    columns = ("status", "status_description")
    assert rows(out, "sub-02_task-a_channels.tsv", *columns) == [("n/a", "n/a"), ("bad", "noisy")]
    assert rows(out, "*b_channels.tsv", *columns) == [("bad", "flat"), ("bad", "noisy; flat")]
    assert [(f.rule, f.row) for f in result.findings if f.severity != "info"] == [
        ("study.no-effect", 5)
    ]


@pytest.mark.parametrize(("numbered", "status"), [("true", "bad"), ("false", "n/a")])
def test_channel_numbers_count_only_when_asked(tmp_path, out, numbered, status):
    text = f"bad_channels: {{table: bad.csv, numbered: {numbered}}}"
    source = study(tmp_path / "src", BASE + text, FILES[0])
    write(source / "bad.csv", "id,channels\n1,[2]\n")
    result = run(source, out)
    assert list(tsv(out, "*channels.tsv").status) == ["n/a", status]
    assert bool(said(result, "channels.missing")) == (status == "n/a")


@pytest.mark.parametrize(
    ("text", "rule", "words"),
    [
        ("exceptions: [{subject: [1, 7], line_frequency: 60}]", "study.no-effect", "subject 7"),
        ("exceptions: [{subject: 1, task: b, delay: 0.1}]", "study.no-effect", "1 and task b"),
        ("exceptions: [{subject: 1}]", "study.no-effect", "no setting"),
        ("groups: {g: ['01', '02', '03']}", "study.no-effect", "subject 03"),
        ("task: rest", "study.no-effect", "'task' has no effect"),
        ("parts: join", "study.no-effect", "{part}"),
        ("streams: [{type: EEG}]", "study.no-effect", "XDF"),
        ("defaced: true", "study.no-effect", "images"),
        ("ignore: [pilot]", "study.no-effect", "'pilot' of 'ignore'"),
        ("line_frequency: 50\nexceptions: [{line_frequency: 60}]", "study.no-effect", "replaces"),
        ('subjects: {"01": A, "02": B, "03": C}', "study.no-effect", "names 03"),
        ('first_day: {"1": "2021-03-17"}', "study.no-effect", "Did you mean '01'"),
        ("participants: {sheet: EEG}", "study.no-effect", "names none"),
        ("participants: {table: p.csv, drop: [agee]}", "study.no-effect", "Did you mean 'age'"),
        ("sidecar: {EEGRefrence: Cz}", "sidecar.unknown-key", "Did you mean 'EEGReference'"),
        ("exceptions: [{sidecar: {taskname: a}}]", "sidecar.unknown-key", "'TaskName'"),
    ],
)
def test_a_setting_without_effect_is_reported_on_its_line(tmp_path, out, text, rule, words):
    source = study(tmp_path / "src", BASE + text, *FILES)
    write(source / "p.csv", "id,age\n01,20\n02,30\n")
    (finding,) = (f for f in run(source, out, dry_run=True).findings if f.severity != "info")
    assert (finding.rule, finding.row, words in str(finding)) == (rule, 2, True)


def test_a_label_that_only_logs_take_has_an_effect(tmp_path, out):
    source = study(tmp_path / "src", 'task: quiz\nbehaviour: ["{subject}.csv"]')
    write(source / "1.csv", "trial,score\n1,3\n2,4\n")
    assert warnings(run(source, out)) == []
    assert list(tsv(out, "sub-1_task-quiz_beh.tsv").score) == ["3", "4"]


def test_an_entry_behind_a_wider_pattern_is_reported(tmp_path, out):
    text = 'task: t\nrecordings:\n- "{subject}.bdf"\n- {pattern: 02.bdf, subject: x}\n- "x/*.bdf"'
    result = run(study(tmp_path / "src", text, "02.bdf"), out, dry_run=True)
    shadowed, idle = said(result, "study.no-effect")
    assert (shadowed.row, "'{subject}.bdf' comes before it" in shadowed.message) == (4, True)
    assert (idle.row, "matches no recording" in idle.message) == (5, True)


@pytest.mark.parametrize(
    ("pattern", "names", "expected"),
    [
        ("{subject}.bdf", ["01.bdf", "02.bdf", "02_2.bdf"], ["study.odd-label"]),
        ("{subject}.bdf", ["P-01.bdf", "P-02.bdf"], []),
        ("{task}/{subject}.bdf", ["a/11.bdf", "b/1_1.bdf"], ["study.merged-labels"]),
        ("{task}/{subject}.bdf", ["a/sub-1.bdf", "b/1.bdf"], []),
        ("{task}/{subject}.bdf", ["a/1.bdf", "b/01.bdf"], ["plan.similar-labels"]),
        ("{subject}/{task}.bdf", ["1/n-1.bdf", "2/n+1.bdf"], ["study.merged-labels"]),
        ("{subject}_{task}_{run}.bdf", ["1_F_1.bdf", "1_f_3.bdf"], ["plan.similar-labels"]),
        ("{subject}_{run}.bdf", ["1_1.bdf", "1_01.bdf"], ["plan.similar-labels"]),
        ("{subject}_{session}.bdf", ["1_pre.bdf", "2_Pre.bdf"], ["plan.similar-labels"]),
    ],
)
def test_labels_that_merge_or_look_alike_are_reported(tmp_path, out, pattern, names, expected):
    text = f'recordings: ["{pattern}"]' + ("" if "{task}" in pattern else "\ntask: t")
    assert warnings(run(study(tmp_path / "src", text, *names), out, dry_run=True)) == expected


@pytest.mark.parametrize(
    ("pattern", "name", "cause"),
    [
        ("{subject}_{run}.bdf", "01_a.bdf", "takes digits only, and here it is 'a'"),
        ("{subject}.bdf", "raw/01.bdf", r"Write '\*\*/\{subject\}.bdf'"),
        ("{subject}.bdf", "01.edf", "It ends in .edf"),
        ("{subject}/{subject}.bdf", "01/02.bdf", "two values"),
    ],
)
def test_a_study_that_matches_nothing_says_why(tmp_path, out, pattern, name, cause):
    source = study(tmp_path / "src", f'task: t\nrecordings: ["{pattern}"]', name)
    with pytest.raises(bidsforge.BidsforgeError, match=f"{name}: .*{cause}"):
        run(source, out)


def test_each_person_gets_their_own_positions(tmp_path, out):
    source = study(tmp_path / "src", BASE + 'montage: "caps/{subject}.sfp"', *FILES, "03_a.bdf")
    write(source / "caps/1.sfp", "Fz 0 7 6\nCz 0 0 9\n")
    write(source / "caps/2.sfp", "Fz 0 8 6\nCz 0 0 10\n")
    result = run(source, out)
    assert [list(tsv(out, f"sub-0{n}*electrodes.tsv").z)[1] for n in (1, 2)] == ["9", "10"]
    assert [f.path for f in said(result, "study.no-companion")] == [str(source / "03_a.bdf")]
    assert said(result, "study.unmatched") == []
    write(source / "caps/2.sfp", "")
    statuses = [outcome.status for outcome in run(source, out).outcomes]
    assert statuses == ["unchanged", "failed", "failed", "unchanged"]
