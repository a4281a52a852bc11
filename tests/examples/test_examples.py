"""Each study file of examples/ converts a simulation of its study's layout."""

import re
from datetime import timedelta
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import bidsforge
from bidsforge import testing
from helpers import files_holding, one, sidecar, tsv
from study_helpers import rows, stems, write

EXAMPLES = Path(__file__).parents[2] / "examples"
SFREQ = 250


@pytest.fixture
def source(tmp_path):
    return tmp_path / "src"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def converted(name, source, out, *expected):
    """With the official validator's consent, and no warning but the ``expected`` ones."""
    result = bidsforge.convert(source, out, config=EXAMPLES / f"{name}.yaml")
    assert [str(f) for f in result.findings if f.severity == "error"] == []
    own = [f for f in result.findings if f.severity == "warning" and not f.rule.startswith("bids.")]
    assert [str(f) for f in own if f.rule not in expected] == []
    assert result.validated
    assert files_holding(out, testing.PLANTED_NAME) == []
    return result


def signals(names, codes):
    seconds = max((sample for sample, _ in codes), default=0) // SFREQ + 2
    return np.random.default_rng(1).normal(0, 10, (len(names), seconds * SFREQ))


def bdf(path, names, codes, **arguments):
    data = signals(names, codes)
    status = testing.trigger_channel(data.shape[1], codes, 2)
    testing.write_edf(
        path, {**dict(zip(names, data, strict=True)), "Status": status}, SFREQ, **arguments
    )


def brainvision(path, names, codes, kind="Stimulus", **arguments):
    markers = [(kind, f"{kind[0]}{code:3}", sample + 1) for sample, code in codes]
    testing.write_brainvision(
        path, signals(names, codes), names, SFREQ, markers=markers, **arguments
    )


def table(path, columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, sep="\t" if path.suffix == ".tsv" else ",", index=False)


def numbers(column):
    return [float(cell) for cell in column]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_is_short_listed_and_tested(path):
    without_codes = re.sub(r"(?m)^( *)codebook:\n(\1 .*\n)+", "", path.read_text())
    assert len(without_codes.splitlines()) <= 40
    assert f"({path.name})" in (EXAMPLES / "README.md").read_text()
    assert f"test_{path.stem.replace('-', '_')}" in globals()


def test_erp_core(source, out):
    places = {"Fz": (60, 0, 60), "C3": (0, 63, 57), "Cz": (0, 0, 85), "Oz": (-85, 0, -2)}
    trials = {"N170": (41, 202), "N2pc": (121, 201), "N400": (211, 201), "P3": (23, 201)}
    trials |= {"ERN": (21, 221), "LRP": (12, 212), "MMN": (80, 70)}
    for task, (stimulus, answer) in trials.items():
        codes = [(250, stimulus), (375, answer), (750, stimulus), (775, answer)]
        events = [{"type": float(code), "latency": sample + 1.0} for sample, code in codes]
        names = [*places, "HEOG_left", "VEOG_lower"]
        path = source / task / "1" / f"1_{task}.set"
        testing.write_eeglab(path, signals(names, codes), names, SFREQ, events=events, fdt=True)
    lines = [f"{n}\t{name}\t{x}\t{y}\t{z}" for n, (name, (x, y, z)) in enumerate(places.items(), 1)]
    write(source / "chanlocs.ced", "\n".join(["Number\tlabels\tX\tY\tZ", *lines]))
    bad = pd.DataFrame({"SubID": [1], "Task": ["P3"], "Bad channels": ["[2 4]"]})
    bad.to_excel(source / "bad_channels.xlsx", index=False)
    for name in ("README.txt", "CHANGES.txt", "scripts/import.m"):
        write(source / name, "1.0.0 2020-01-01\n  - The first release\n")
    converted("erp-core", source, out, "privacy.copied")
    columns = ("onset", "duration", "trial_type", "accuracy", "response_time")
    assert rows(out, "sub-001_task-N170_events.tsv", *columns) == [
        ("1.026", "0.3", "stimulus/car", "error", "0.474"),
        ("1.5", "0", "response/error", "n/a", "n/a"),
        ("3.026", "0.3", "stimulus/car", "n/a", "n/a"),
        ("3.1", "0", "response/error", "n/a", "n/a"),
    ]
    first = [rows(out, f"*{task}_events.tsv", "onset", "trial_type")[0] for task in trials]
    labels = ["car", "right", "related", "C", "incompatible", "compatible"]
    assert first == [*(("1.026", f"stimulus/{label}") for label in labels), ("1", "tone/standard")]
    assert [n for n, s in rows(out, "*P3_channels.tsv", "name", "status") if s == "bad"] == [
        "C3",
        "Oz",
    ]
    assert rows(out, "*electrodes.tsv", "name", "x")[0] == ("Fz", "60")
    assert (out / "code/import.m").is_file()


def test_face13(source, out, rng):
    cap = [f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)]
    for subject in ("01", "02"):
        for part in range(1, 9):
            start = testing.PLANTED_START + timedelta(minutes=part)
            name = f"P{subject}_{'Ff'[part == 3]}_{part}.bdf"
            bdf(source / name, [*cap, "EXG1"], [(125, 30 + part)], start=start)
    points = {"LPA": (-0.07, 0, 0), "Nz": (0, 0.1, 0), "RPA": (0.07, 0, 0)}
    points |= dict(zip(cap, rng.uniform(-0.09, 0.09, (128, 3)).round(4), strict=True))
    lines = (f"{name:>8}\t{x}\t{y}\t{z}\n" for name, (x, y, z) in points.items())
    write(source / "BioSemi_BUCANL_EEGLAB.sfp", "".join(lines))
    converted("face13", source, out)
    for subject, kept in (("01", range(1, 9)), ("02", [1, 2, 3, 4, 5, 8])):
        events = tsv(out, f"sub-{subject}_*events.tsv")
        shown = events[events.trial_type == "house_upright"]
        assert numbers(shown.onset) == [2 * part - 1.5 for part in kept]
        assert numbers(shown.exemplar) == list(kept)
        assert numbers(events.onset[events.trial_type == "BAD_ACQ_GAP"]) == list(range(2, 16, 2))
    assert list(tsv(out, "sub-01*channels.tsv").name) == [*cap, "Status"]
    assert list(tsv(out, "sub-01*electrodes.tsv").name) == cap


def test_koen(source, out, rng):
    expected = {}
    for subject, spare in (("121", 0), ("131", 3), ("230", 0), ("237", 0)):
        kinds, repeats = rng.integers(1, 4, 30 + spare), rng.integers(1, 3, 30 + spare)
        pressed = rng.random(30 + spare) < 0.5
        stem = source / f"sub-p3e2s{subject}/sub-p3e2s{subject}_task-sof_run-01"
        codes = [(250 * n + 100, int(c)) for n, c in enumerate((10 * kinds + repeats)[spare:])]
        names = ["Cz", "Pz", "Photosensor", "VEOG", "HEOG"]
        brainvision(Path(f"{stem}_eeg.vhdr"), names, codes, "Marker")
        categories = np.array(["", "scene", "object", "face"])[kinds]
        log = {"TrialNumber": range(1, 31 + spare), "category": [f"{c}s" for c in categories]}
        log |= {"subcategory": "any", "repeat": repeats, "resp": np.where(pressed, "j", "")}
        log |= {"rt": np.where(pressed, 0.45, -99), "n_responses": pressed * 1}
        table(Path(f"{stem}_beh.tsv"), {**log, "date": "2021_Mar_17_1030"})
        expected[subject] = [
            (category, "0.45" if key else "n/a", str(int(key == (repeat == 2))))
            for category, key, repeat in zip(categories, pressed, repeats, strict=True)
        ][spare:]
    write(source / "bad_channels.csv", "subject,channel,reason\n230,Pz,excessive drift\n")
    converted("koen", source, out, "alignment.unverified")
    for subject, trials in expected.items():
        name = f"sub-{subject}_task-sof_events.tsv"
        assert rows(out, name, "category", "response_time", "correct") == trials
        assert [label.split("/")[0] for label in tsv(out, name).trial_type] == [
            t[0] for t in trials
        ]
        assert len(tsv(out, f"sub-{subject}_task-sof_beh.tsv")) == 30
    last = [rows(out, f"sub-{subject}_*channels.tsv", "name", "type")[-1] for subject in expected]
    assert last == [(name, name) for name in ("VEOG", "HEOG", "VEOG", "VEOG")]
    assert tsv(out, "sub-230_*channels.tsv").status_description[1] == "excessive drift"


def test_algebra(source, out, rng):
    kinds = rng.choice([2, 4, 5], 189)
    times = 20_000 + np.cumsum(rng.integers(100, 225, 567) * 4).reshape(189, 3)
    log = {"trial": range(1, 190), "block": 1, "practice": "no", "problem_type": kinds}
    log |= {"cur_problem": "2x - 4 = 6", "Retrieval": "two", "Transformation": "one", "correct": 1}
    log |= {"experiment_file": "Algebra.osexp", "subject_nr": 1, "datetime": "Wed Mar 17 2021"}
    log |= dict(zip(("time_fixation", "time_problem", "time_keypad"), times.T, strict=True))
    table(source / "data/subject-1.csv", log)
    arrived = sorted(rng.choice(567, 556, replace=False))
    sent = [((times.flat[n] - 18_000) // 4, 16 * (n % 3 + 1) + kinds[n // 3]) for n in arrived]
    names = [*(f"A{n}" for n in range(1, 33)), "EXG1"]
    bdf(source / "data/subject1.bdf", names, [(50, 64), (300, 65), *sent])
    converted("algebra", source, out, "alignment.unjoined")
    pause, *trials = rows(
        out, "sub-01_*events.tsv", "trial_type", "duration", "trial", "problem_type"
    )
    assert pause[:2] == ("BAD_break", "1")
    screens = ("fixation", "problem", "keypad")
    assert trials == [(screens[n % 3], "0", str(n // 3 + 1), str(kinds[n // 3])) for n in arrived]
    assert list(tsv(out, "*electrodes.tsv").name)[:3] == ["Fp1", "AF3", "F7"]


def test_dpx(source, out):
    names = ["Fz", "Cz", "Pz", *(f"EXG{n}" for n in range(1, 9))]
    for subject, age in (("01", 24), ("02", 31)):
        codes = [(50, 127), (100, 70), (200, 254), (300, 78), (400, 113), (450, 65280)]
        bdf(source / f"sub-{subject}/sub-{subject}.bdf", names, codes)
        table(source / f"sub-{subject}/demographics.tsv", {"age": [age], "sex": "F", "hand": "r"})
    converted("dpx", source, out)
    assert rows(out, "sub-002_*events.tsv", "sample", "trial_type", "pattern") == [
        ("50", "start_record", "n/a"),
        ("100", "cue", "0"),
        ("300", "probe", "2"),
        ("400", "response/incorrect/target", "n/a"),
    ]
    assert rows(out, "participants.tsv", "participant_id", "age", "handedness") == [
        ("sub-001", "24", "R"),
        ("sub-002", "31", "R"),
    ]
    assert list(tsv(out, "sub-001_*channels.tsv").type) == [*["EEG"] * 3, *["EOG"] * 4, "TRIG"]


def test_matching_pennies(source, out, rng):
    values, shown = rng.integers(1, 3, 300), rng.choice(["left", "right"], 300)
    codes = [(100 * n + 50, int(value)) for n, value in enumerate(values)]
    brainvision(source / "raw/sub-05.vhdr", ["C3", "C4"], codes)
    log = {"trial": range(1, 301), "stage": 1, "value": values, "bci_prediction": shown}
    log |= {"hand_raised": np.where(values == 1, "left", "right"), "response_time": 125}
    table(source / "raw/sub-05_trials.tsv", {**log, "stim_file": [f"{s}_hand.png" for s in shown]})
    for name in ("pictures/left_hand.png", "pictures/right_hand.png", "task/run.py", "LICENSE"):
        write(source / name, name)
    write(source / "CHANGES", "1.0.0 2020-01-01\n  - The first release\n")
    converted("matching-pennies", source, out, "privacy.copied")
    events = tsv(out, "sub-05_*events.tsv")
    assert numbers(events.trial) == list(range(1, 301))
    assert list(events.trial_type) == [f"raised-{hand}" for hand in log["hand_raised"]]
    assert list(events.stim_file) == [f"{hand}_hand.png" for hand in shown]
    assert set(events.response_time) == {"0.125"}
    for place in (
        "stimuli/left_hand.png",
        "sourcedata/sub-05_trials.tsv",
        "code/run.py",
        "LICENSE",
    ):
        assert (out / place).is_file()


def test_less(source, out, rng):
    folder, properties = source / "Session 2", rng.integers(1, 4, 60)
    files = {"11": range(60), "12": range(25), "12-continued": range(25, 60)}
    for stem, trials in files.items():
        codes = [
            (200 * (n - trials[0]) + 100 + 2 * place, int(code))
            for n in trials
            for place, code in enumerate((properties[n], 40 + n, 101 + n % 2, 110 + n))
        ]
        start = testing.PLANTED_START + timedelta(minutes=trials[0])
        brainvision(folder / f"{stem}.vhdr", ["Cz", "Pz"], codes, start=start)
        log = {"trial": [n + 1 for n in trials], "property_trigger": properties[trials]}
        table(folder / f"logs/subject-{stem}.csv", {**log, "sentence": "A sentence", "correct": 1})
    brainvision(folder / "rs-11.vhdr", ["Cz", "Pz"], [])
    result = converted("less", source, out)
    assert stems(result) == [
        f"sub-{s}_ses-2_task-{t}" for s, t in ((11, "rest"), (11, "sentences"), (12, "sentences"))
    ]
    kinds = ("", "gender", "object_marking", "verb_agreement")
    expected = [
        (f"{kinds[kind]}/{('grammatical', 'violation')[n % 2]}", str(n + 1), str(n + 1))
        for n, kind in enumerate(properties)
    ]
    columns = ("trial_type", "word", "trial")
    assert rows(out, "sub-11_*sentences_events.tsv", *columns) == expected
    resumed = rows(out, "sub-12_*events.tsv", *columns)
    assert resumed == [*expected[:25], ("BAD_ACQ_GAP", "n/a", "n/a"), *expected[25:]]


def test_via11(source, out, rng):
    tones, seconds = rng.permutation([1] * 14 + [2, 3, 4] * 2), np.arange(20) / 2
    for subject, codes in (("9", [(250, 1)]), ("146", [(100, 1), (250, 2)])):
        sent = [(sample, 0xFF00 | code) for sample, code in codes]
        bdf(source / f"{subject}_MMN.bdf", ["Cz", "EXG1"], [*sent, (12 * SFREQ, 0)])
        log = {"mmn_codes": tones * 1.0, "start_samples": 1 + seconds * 44100, "rand_ISI": seconds}
        testing.write_mat(source / f"subject_{subject:0>3}_MMN_triggers.mat", log)
    for name in ("std.wav", "dev1.wav", "dev2.wav", "dev3.wav", "play.m"):
        write(source / name, name)
    converted("via11", source, out, "privacy.copied")
    for subject in ("009", "146"):
        events = tsv(out, f"sub-{subject}_ses-via11_*events.tsv").tail(20)
        assert numbers(events.onset) == pytest.approx(1.037 + seconds)
        assert numbers(events["sample"]) == list(259 + seconds * SFREQ)
        assert list(events.stim_file) == [f"dev{n - 1}.wav" if n > 1 else "std.wav" for n in tones]
        assert numbers(events.duration) == [0.05 if tone < 3 else 0.1 for tone in tones]


def test_paros(source, out):
    info = mne.create_info(["MEG0111", "MEG0121", "STI101"], SFREQ, ["mag", "mag", "stim"])
    for days, subject in enumerate(("007", "017")):
        for task, codes in (("lexicaldecision", [(100, 11), (300, 26)]), ("noise", [])):
            data = signals(info.ch_names, codes) * 1e-14
            data[2] = testing.trigger_channel(data.shape[1], codes)
            raw = mne.io.RawArray(data, info, verbose="error")
            start = testing.PLANTED_START + timedelta(days=days)
            testing.write_fif(source / f"sub-{subject}_task-{task}_meg.fif", raw, start=start)
    converted("paros", source, out)
    events = rows(out, "sub-017_*events.tsv", "onset", "trial_type")
    assert events == [("0.4", "lexical/low"), ("1.2", "target/high")]
    room = one(out, "sub-emptyroom_ses-02_*meg.fif").relative_to(out).as_posix()
    assert sidecar(out, "sub-017_*meg.json")["AssociatedEmptyRoom"] == f"bids::{room}"


def test_presentation(source, out):
    header = "Subject\tTrial\tEvent Type\tCode\tTime\tTTime\tUncertainty\tDuration\tUncertainty"
    for session in (1, 2):
        lines = ["Scenario - flanker", "Logfile written - 03/17/2021 10:30:05", "", header, ""]
        lines += [
            f"{testing.PLANTED_NAME}\t1\tPulse\t10\t5000\t0\t1",
            f"{testing.PLANTED_NAME}\t1\tPicture\tleft\t12345\t0\t1\t5000\t2",
            f"{testing.PLANTED_NAME}\t1\tResponse\t{session}\t18845\t6500\t1",
        ]
        write(source / f"01/day{session}/01-flanker.log", "\n".join(lines) + "\n")
    converted("presentation", source, out)
    assert rows(out, "sub-01_ses-2_task-flanker_beh.tsv", "event_type", "code", "time") == [
        ("Picture", "left", "1.2345"),
        ("Response", "2", "1.8845"),
    ]
