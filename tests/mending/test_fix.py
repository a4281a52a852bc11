import json
import os
from pathlib import Path

import pytest

import bidsforge
from bidsforge import testing
from bidsforge.checks import official
from helpers import noise, rules, tree, tsv
from lab_dataset import SAMPLES, SIDECAR, add_subject, edit, lab_dataset, set_column, stem

JSON, EVENTS, CHANNELS, VHDR, VMRK, EEG = (
    stem() + end
    for end in ("eeg.json", "events.tsv", "channels.tsv", "eeg.vhdr", "eeg.vmrk", "eeg.eeg")
)
PEOPLE = "participants.tsv"
SECONDS = [sample / 100 for sample in SAMPLES]


@pytest.fixture
def root(tmp_path):
    return lab_dataset(tmp_path / "lab")


@pytest.fixture
def ours_only(monkeypatch):
    monkeypatch.setattr(official, "official_findings", lambda *_, **__: [])


def swap(name, old, new):
    return lambda root: edit(root, name, old, new)


def column(name, title, cells):
    return lambda root: set_column(root, name, title, cells)


def onsets(factor=1, shift=0):
    return column(EVENTS, "onset", [round(time * factor + shift, 6) for time in SECONDS])


def recode(name, encoding):
    return lambda root: (root / name).write_bytes((root / name).read_text().encode(encoding))


def no_markers(root):
    lines = (root / VMRK).read_text().splitlines(keepends=True)
    (root / VMRK).write_text("".join(line for line in lines if not line.startswith("Mk")))


no_sample = column(EVENTS, "sample", None)
wrong_rate = swap(JSON, '"SamplingFrequency": 100.0', '"SamplingFrequency": 250')
stale_header = swap(VHDR, "=sub-01_task-a_eeg.", "=old name.")
commas = column(EVENTS, "onset", [str(time).replace(".", ",") for time in SECONDS])

#: What to do first, and then the faults, whose mending must restore every byte.
MENDED = {
    "rate": ([], [wrong_rate]),
    "rate of a channel": ([], [swap(CHANNELS, "uV\t100", "uV\t512")]),
    "duration": ([], [swap(JSON, "4.0", "4000")]),
    "count": ([], [swap(JSON, '"EEGChannelCount": 2', '"EEGChannelCount": 64')]),
    "minor count": ([], [swap(JSON, '"EOGChannelCount": 0', '"EOGChannelCount": 2')]),
    "number as text": ([], [swap(JSON, ": 50", ': "50,0"')]),
    "n/a in a sidecar": ([], [swap(JSON, '"n/a"', '"N/A"')]),
    "pointers": ([], [stale_header, swap(VMRK, "=sub-01_task-a_eeg.", "=C:\\raw\\x.")]),
    "pointer that hides a rate": ([], [stale_header, wrong_rate, onsets(1000)]),
    "milliseconds, by sample": ([no_markers], [onsets(1000)]),
    "samples, by sample": ([no_markers], [onsets(100)]),
    "divided twice, by sample": ([no_markers], [onsets(0.001)]),
    "one slip": ([no_markers], [swap(EVENTS, "1.37\t", "137\t")]),
    "shift, by both": ([], [onsets(shift=0.4)]),
    "milliseconds, by markers": ([no_sample], [onsets(1000)]),
    "another rate, by markers": ([no_sample], [onsets(1.28)]),
    "commas": ([], [commas, swap(EVENTS, "0.25", "0,25")]),
    "commas in milliseconds": ([], [column(EVENTS, "onset", [f"{n}0,0" for n in SAMPLES])]),
    "commas in an own column": (
        [column(EVENTS, "rt", ["0.532", "1.25", "n/a", "0.4"])],
        [column(EVENTS, "rt", ["0,532", "1,25", "NaN", "0,4"])],
    ),
    "commas with Windows line ends": (
        [swap(EVENTS, "\n", "\r\n")],
        [swap(EVENTS, "0.25", "0,25")],
    ),
    "n/a": (
        [column(PEOPLE, "age", ["n/a", "n/a", "33"])],
        [column(PEOPLE, "age", ["NA", "", "33"])],
    ),
    "sex": ([], [column(PEOPLE, "sex", ["female", "m", "Woman "])]),
    "padding": ([], [column(PEOPLE, "participant_id", ["sub-1", "2", "sub-003"])]),
    "UTF-16": ([], [recode(EVENTS, "utf-16"), recode(JSON, "utf-16")]),
    "marked JSON": ([], [recode(JSON, "utf-8-sig")]),
    "Windows-1252": ([swap(CHANNELS, "uV", "µV")], [recode(CHANNELS, "cp1252")]),
    "old Mac line ends": ([], [swap(PEOPLE, "\n", "\r")]),
}


@pytest.mark.parametrize("name", MENDED)
def test_a_fault_is_shown_and_then_undone(name, root):
    setup, faults = MENDED[name]
    for step in setup:
        step(root)
    sound = tree(root)
    for fault in faults:
        fault(root)
    broken = tree(root)
    shown = bidsforge.fix(root)
    assert tree(root) == broken != sound
    assert {change.path for change in shown.changes} == {n for n in sound if sound[n] != broken[n]}
    assert bidsforge.fix(root, apply=True).diff() == shown.diff()
    assert tree(root) == sound
    assert not bidsforge.fix(root).changes


def cut_short(root):
    edit(root, VHDR, "DataPoints=400\n", "")
    os.truncate(root / EEG, 1600)


def annexed(name):
    def plant(root):
        kept = root / ".git/annex/objects/aa/bb/MD5E-s9--0.json"
        kept.parent.mkdir(parents=True)
        (root / name).rename(kept)
        (root / name).symlink_to(kept)

    return plant


def rival_data(root):
    (root / EEG).with_name("old name.eeg").write_bytes(bytes(3200))
    edit(root, VHDR, "=sub-01_task-a_eeg.eeg", "=old name.eeg")


def crossed_pointers(root):
    for name in (VHDR, VMRK, EEG):
        (root / name.replace("task-a", "task-b")).write_bytes((root / name).read_bytes())
    for name in (VHDR, VMRK):
        edit(root, name, "task-a", "task-b")


def mixed_encodings(root):
    text = "onset\tduration\tword\n1\t0\tgrün\n"
    (root / EVENTS).write_bytes(text.encode() + "2\t0\tschön\n".encode("cp1252"))


LISTED = {
    "sample in seconds": [no_markers, column(EVENTS, "sample", SECONDS)],
    "a clipped sample": [
        *(no_markers, column(EVENTS, "onset", [-2, *SECONDS[1:]])),
        column(EVENTS, "sample", [0, *SAMPLES[1:]]),
    ],
    "two line frequencies": [swap(JSON, ": 50", ': "50,60"')],
    "crossed pointers": [crossed_pointers],
    "two encodings in one file": [mixed_encodings],
    "a delay": [onsets(shift=0.04)],
    "onset against sample, with no witness": [no_markers, onsets(shift=0.4)],
    "sample is what is wrong": [column(EVENTS, "sample", [n + 30 for n in SAMPLES])],
    "milliseconds, with no witness": [no_markers, no_sample, onsets(1000)],
    "thousands or decimals": [column(EVENTS, "duration", ["1,500"] * 4)],
    "sex as codes": [column(PEOPLE, "sex", [1, 2, 1])],
    "two rows for one folder": [swap(PEOPLE, "sub-02\t", "sub-1\t")],
    "a recording cut short": [cut_short],
    "types that disagree": [
        swap(JSON, '"EEGChannelCount": 2', '"EEGChannelCount": 1'),
        swap(JSON, '"EOGChannelCount": 0', '"EOGChannelCount": 1'),
    ],
    "a rate that the events follow": [
        *(wrong_rate, swap(JSON, "4.0", "1.6"), onsets(0.4)),
    ],
    "a rate that the header rounds": [swap(JSON, "100.0", "99.96")],
    "a header that names other data": [rival_data],
    "a locked sidecar": [wrong_rate, annexed(JSON)],
    "another code page": [swap(EVENTS, "face", "лицо"), recode(EVENTS, "cp1251")],
    "commas in place of tabs": [lambda root: (root / EVENTS).write_text("onset,duration\n0,500\n")],
    "a row with a cell too many": [commas, swap(EVENTS, "\t137\t", "\t137\t\t")],
}


@pytest.mark.parametrize("name", LISTED)
def test_what_has_two_answers_is_only_listed(name, root):
    for fault in LISTED[name]:
        fault(root)
    before = tree(root)
    result = bidsforge.fix(root, apply=True)
    assert (tree(root), "fix.undecided" in rules(result)) == (before, True)


def test_what_is_sound_stays(root):
    set_column(root, EVENTS, "trial_type", ["NA", "None", "1,2", "nan"])
    set_column(root, EVENTS, "keys", ["1,2", "3", "2,4", "1"])
    set_column(root, PEOPLE, "sex", ["female", "male", "female"])
    recode(CHANNELS, "utf-8-sig")(root)
    result = bidsforge.fix(root)
    assert (result.changes, result.findings) == ([], [])


def test_codes_and_none_stay_beside_decimal_commas(root):
    set_column(root, EVENTS, "keys", ["10,12", "11", "3,14", "1"])
    set_column(root, EVENTS, "dose", ["None", "10", "20", "none"])
    sound = tree(root)
    commas(root)
    bidsforge.fix(root, apply=True)
    assert tree(root) == sound


def test_sex_is_spelled_as_its_levels(root):
    levels = {"sex": {"Levels": {"male": "Male", "female": "Female"}}}
    (root / "participants.json").write_text(json.dumps(levels))
    bidsforge.fix(root, apply=True)
    assert list(tsv(root, PEOPLE).sex) == ["female", "male", "female"]


@pytest.mark.parametrize("third", [100, 200])
def test_an_inherited_rate_changes_only_if_all_agree(root, third):
    add_subject(root, "04", third)
    (root / f"{stem('04')}events.tsv").unlink()
    own = {key: value for key, value in SIDECAR.items() if key != "SamplingFrequency"}
    for path in root.glob("sub-*/eeg/*.json"):
        path.write_text(json.dumps(own))
    (root / "task-a_eeg.json").write_text('{"SamplingFrequency": 200}')
    bidsforge.fix(root, apply=True)
    dataset = bidsforge.Dataset(root)
    rates = [dataset.sidecar(file)["SamplingFrequency"] for file in dataset.recordings()]
    assert rates == [100, 100, 100, third]
    assert ("SamplingFrequency" in json.loads((root / JSON).read_text())) == (third != 100)


def test_pointers_are_mended_beside_data_that_is_not_fetched(root):
    (root / EEG).unlink()
    (root / EEG).symlink_to(target := "../../.git/annex/objects/a/b/MD5E-s3200--0.eeg")
    header = (root / VHDR).read_bytes()
    stale_header(root)
    bidsforge.fix(root, apply=True)
    assert ((root / VHDR).read_bytes(), (root / EEG).readlink()) == (header, Path(target))


def test_a_clone_without_samples_is_mended_by_its_headers(root):
    (root / EEG).unlink()
    (root / EEG).symlink_to("../../.git/annex/objects/a/b/MD5E-s3200--0.eeg")
    no_sample(root)
    sound = tree(root)
    for fault in (wrong_rate, stale_header, onsets(1000), swap(JSON, "4.0", "9.5")):
        fault(root)
    bidsforge.fix(root, apply=True)
    assert tree(root) == sound


def test_an_ignored_rule_is_not_mended(root):
    wrong_rate(root)
    (root / "code").mkdir()
    (root / "code/bidsforge.yaml").write_text("rules: {integrity.rate: {sub-01: ignore}}")
    assert not bidsforge.fix(root).changes


def test_findings_say_what_fix_then_mends(root, cli):
    for fault in (wrong_rate, commas, column(PEOPLE, "sex", ["F", "boy", "female"])):
        fault(root)
    edit(root, PEOPLE, "sub-03", "sub-3")
    edit(root, stem("02") + "eeg.vhdr", "=sub-02_task-a_eeg.", "=old.")
    edit(root, stem("03") + "eeg.json", '"EOGChannelCount": 0', '"EOGChannelCount": 1')
    recode(stem("03") + "eeg.json", "utf-8-sig")(root)
    edit(root, stem("03") + "channels.tsv", "Fz\tEEG\tuV", "Fz\tEEG\tmV")
    before = bidsforge.validate(root).findings
    status, diff, said = cli("fix", root, "--apply")
    assert (status, "-0,5\t0.25" in diff, "+0.5\t0.25" in diff) == (0, True, True)
    assert ("integrity.units" in said, "Mended 5 files." in said) == (True, True)
    after = bidsforge.validate(root).findings
    fixable = [finding for finding in before if finding.fixable]
    assert {"integrity.rate", "integrity.pointer", "bids.PARTICIPANT_ID_MISMATCH"} <= {
        finding.rule for finding in fixable
    }
    assert {(f.rule, f.path) for f in fixable}.isdisjoint((f.rule, f.path) for f in after)
    assert [f for f in after if f.fixable or f.severity == "error"] == []


def test_a_killed_run_is_completed_by_the_next(root, monkeypatch):
    sound, replace = tree(root), Path.replace
    wrong_rate(root)
    commas(root)

    def failing(self, target):
        if Path(target).name.endswith("events.tsv"):
            raise OSError("The disk is gone")
        return replace(self, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk"):
        patch.setattr(Path, "replace", failing)
        bidsforge.fix(root, apply=True)
    assert not bidsforge.fix(root, apply=True).changes
    assert tree(root) == sound


@pytest.fixture
def converted(tmp_path, ours_only):
    markers = [("Stimulus", "S  1", sample + 1) for sample in SAMPLES]
    source = testing.write_brainvision(
        tmp_path / "a.vhdr", noise(), ["Fz", "Cz"], 100, markers=markers
    )

    def convert(**options):
        return bidsforge.convert(
            source, tmp_path / "bids", subject="01", task="a", validate=False, options=options
        )

    return tmp_path / "bids", convert


def damage(root):
    return [rule for rule in rules(bidsforge.validate(root)) if rule.startswith("integrity.")]


def test_the_ledger_vouches_for_a_file_that_says_what_it_did(converted, monkeypatch):
    root, convert = converted
    convert()
    values = json.loads((root / JSON).read_text()) | {"SamplingFrequency": 9}
    (root / JSON).write_text(json.dumps(values))
    stale_header(root)
    onsets(1000)(root)
    assert len(bidsforge.fix(root, apply=True).changes) == 3
    mended = tree(root)
    assert (damage(root), convert().ok) == ([], True)
    assert (damage(root), tree(root)) == ([], mended)
    # On another computer nothing says that the entry is current, so all is made again.
    monkeypatch.setenv("BIDSFORGE_STATE", str(root.parent / "elsewhere"))
    assert (convert().ok, damage(root), tree(root)) == (True, [], mended)


def test_a_mend_of_our_own_output_outlasts_a_conversion(converted):
    root, convert = converted
    convert(sidecar={"Manufacturer": "N/A"})
    bidsforge.fix(root, apply=True)
    assert damage(root) == []
    again = convert(sidecar={"Manufacturer": "N/A"}, line_frequency=60)
    values = json.loads((root / JSON).read_text())
    assert (values["Manufacturer"], values["PowerLineFrequency"]) == ("n/a", 60)
    assert (again.ok, "output.edits-kept" in rules(again)) == (True, True)


def test_a_hand_edit_is_still_known_as_one_after_a_mend(converted):
    root, convert = converted
    convert()
    set_column(root, EVENTS, "mine", "abcd")
    onsets(1000)(root)
    bidsforge.fix(root, apply=True)
    assert damage(root) == ["integrity.edited"]
    assert convert(line_frequency=60).ok
    events = tsv(root, "*events.tsv")
    assert (list(map(float, events.onset)), list(events.mine)) == (SECONDS, list("abcd"))
